"""Assigns the units to the parts: the leading units, then the batches, and then the closing units.

`layout` explains those three kinds of unit.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, narrowest
from subsieve.base.rows import Rows
from subsieve.plan.job import Job
from subsieve.routes.split.layout import Layout, is_leading
from subsieve.routes.split.splitter import Splitter
from subsieve.routes.split.unit_totals import add_up, join_chunks
from subsieve.solve.parts.assign import SearchSettings, assign
from subsieve.solve.parts.search import affordable_tries
from subsieve.solve.parts.targets import PartTargets
from subsieve.solve.parts.units import Excess, Units
from subsieve.solve.parts.windows import MAX_WINDOW, window_size

# All batches together hold back about this many of their units, which become closing units. A batch
# holds back at most one unit in _LEAST_STRIDE.
_HELD_UNITS, _LEAST_STRIDE = MAX_WINDOW, 32


class BatchPlan(NamedTuple):
    """What every batch is told. A batch holds back one unit in `stride`, to be a closing unit."""

    targets: PartTargets
    settings: SearchSettings
    stride: int


class Placed(NamedTuple):
    """The result of assigning some units, before the closing units are assigned.

    Attributes:
        ids: The units that were assigned.
        parts: The part of each of those units.
        excess: How much more than its target each part got of those units.
        closing: The units that were left for the last step.
    """

    ids: Array
    parts: Array
    excess: Excess
    closing: Units


def place_leading(
    job: Job, layout: Layout, chunks: Sequence[Units]
) -> tuple[BatchPlan, Placed | None]:
    """Assign the leading units, and work out what the parts should get of all other units."""
    count, targets, placed = len(layout.sizes), layout.targets, None
    window = window_size(count, len(targets.shares), job.search.effort)
    settings = SearchSettings(window, affordable_tries(count), job.search.seed)
    if chunks:
        units = join_chunks(chunks)
        leads = is_leading(units.sizes, count, targets.rows)
        leading, closing = units.take(np.flatnonzero(leads)), units.take(np.flatnonzero(~leads))
        # If other units follow, they can fill a part up, but they cannot undo its overflow.
        room = targets.shares * targets.rows if len(leading) < count else None
        parts, excess = assign(leading, targets, settings._replace(window=MAX_WINDOW), room=room)
        if len(leading):
            targets = targets.after(leading, parts)
        # The new targets make up for the sizes and the classes, so only the features' excess is
        # left.
        excess = Excess.none(len(targets.shares), units)._replace(features=excess.features)
        placed = Placed(leading.ids, parts, excess, closing)
    return BatchPlan(targets, settings, max(count // _HELD_UNITS, _LEAST_STRIDE)), placed


def place_batch(job: Job, splitter: Splitter, plan: BatchPlan, blocks: Sequence[Rows]) -> Placed:
    """Assign the units of one batch, apart from the few that it holds back."""
    units = add_up(job, splitter, blocks)
    is_held = units.ids % plan.stride == 0
    closing, units = units.take(np.flatnonzero(is_held)), units.take(np.flatnonzero(~is_held))
    parts, excess = assign(units, plan.targets, plan.settings)
    return Placed(units.ids, narrowest(parts), excess, closing)


def place_closing(layout: Layout, plan: BatchPlan, placed: Sequence[Placed]) -> Array:
    """Assign the closing units, and return the part of every row of the input."""
    count = len(plan.targets.shares)
    parts = np.zeros(len(layout.sizes), np.min_scalar_type(count))
    placed = sorted(placed, key=lambda step: (step.ids[:1].tolist(), step.closing.ids[:1].tolist()))
    for step in placed:
        parts[step.ids] = step.parts
    closing = Units.concat([step.closing for step in placed])
    excess = functools.reduce(Excess.merge, (step.excess for step in placed))
    settings = plan.settings._replace(window=MAX_WINDOW)
    parts[closing.ids] = assign(closing, plan.targets, settings, excess)[0]
    # An empty part can be closest to a very small share, but it is of no use to anyone.
    for empty in np.flatnonzero(np.bincount(parts, minlength=count) == 0):
        spare = np.flatnonzero(np.bincount(parts)[parts] > 1)
        parts[spare[layout.sizes[spare].argmin()]] = empty
    return np.asarray(parts[layout.row_units])
