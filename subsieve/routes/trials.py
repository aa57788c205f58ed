"""Holds rows out of a selection, so that the picks can be tested fairly on those rows.

`--goal training` uses every row's label to choose the picks. A classifier that is trained on the
picks therefore does too well on the input's own rows, even if the labels are random. A *held-out*
row has no such influence. The goal's model is not fitted to it, and its weight in the objective is
0. A held-out row may still be picked. Its prediction then comes from the other picks alone.

- A large input can spare about 2,000 rows. They are held out of the real selection.
- A small input cannot. Its real selection uses all rows, and is tested by cross-validation. Each
  *trial* repeats the selection in memory, with another fifth of the rows held out.
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

from subsieve.base import progress
from subsieve.base.rows import Rows
from subsieve.errors import InputError
from subsieve.features import scaling
from subsieve.features.fitting_sample import FittingSample
from subsieve.goals.base import GoalMeasurements
from subsieve.plan.job import Job
from subsieve.plan.parts import OutputPlan
from subsieve.report.result import GroupResult

# In a large input, this share of the goal's sample is held out, which is usually 2,048 rows.
# Twice as many would cost the picks about 0.2 points of accuracy on 86,000 rows.
_HELD_OUT_SHARE = 1 / 17
_FOLDS = 5
# Each trial takes about as long as the selection itself, so the trials stop once they have tested
# this many rows. An accuracy is then good to a point or two.
_ENOUGH_TEST_ROWS = 4000

# A function that runs a job in memory, given the job, its rows as they were read, and its scales.
Runner = Callable[[Job, Sequence[Rows], scaling.Scales], GroupResult]


def with_tested_model(job: Job, scales: scaling.Scales, run: Runner) -> scaling.Scales:
    """Fit the goal's model, with held-out rows or trials if the goal needs them for its report.

    `scales` holds the sample to fit on. The result holds the fitted model instead.
    """
    fitting = scales.get(scaling.FITTING)
    if not (isinstance(fitting, FittingSample) and job.goal.holds_out_rows and job.measures_goal):
        return scaling.with_fitted_model(job, scales)
    if not fitting.holds_all_rows:
        count = round(_HELD_OUT_SHARE * len(fitting.sample.rows))
        return _holding_out(job, scales, fitting, slice(0, count))
    model = scaling.goal_model(job, scales)
    try:
        with progress.muted():
            trials = [] if job.search.scoring else [*_trials(job, scales, fitting, run)]
    except InputError:
        trials = []  # The real selection meets the same fault, and can name the files and columns.
    return scaling.with_model(scales, job.goal.with_trials(model, trials))


def _trials(
    job: Job, scales: scaling.Scales, fitting: FittingSample, run: Runner
) -> Iterator[GoalMeasurements]:
    """Repeat the selection with one fold after another held out, and yield the measurements."""
    blocks, rows = [*fitting.sample.rows.in_order().blocks()], fitting.rows
    for fold in range(_FOLDS if rows >= _FOLDS else 0):
        span = slice(fold * rows // _FOLDS, (fold + 1) * rows // _FOLDS)
        if span.start >= _ENOUGH_TEST_ROWS:
            return
        output = OutputPlan(is_trial=True, baseline_start=fold / _FOLDS)
        trial = dataclasses.replace(job, output=output, scratch=None)
        if measured := run(trial, blocks, _holding_out(job, scales, fitting, span)).measured:
            yield measured


def _holding_out(
    job: Job, scales: scaling.Scales, fitting: FittingSample, span: slice
) -> scaling.Scales:
    """Return `scales` with a model for which the sample's rows in `span` are held out."""
    return scaling.with_fitted_model(job, {**scales, scaling.FITTING: fitting.holding_out(span)})
