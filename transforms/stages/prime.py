"""Stage 3: each sieve takes the sample first. Most end here."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from subsieve.base import progress
from subsieve.base.threads import single_blas
from subsieve.beam.plumbing import metrics
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.stage import Stage, StageFn, for_side_input
from subsieve.beam.stages.partitioned.greedy import Aim
from subsieve.routes.problem import sieved_function
from subsieve.routes.whole.sieving import prime
from subsieve.routes.whole.survey import Survey


class Prime(Stage):
    """In: "surveys", "problems", "drawn", "more".

    Out: sliced "primed" (every sieve's x so far), "open" (the sieves that need more rows) and
    "open_by_key" (the same, one for each key of the next stages); and "unfinished", their groups.
    """

    def expand(self, flow: Flow) -> Flow:
        sides = [self.side(flow[name]) for name in ("problems", "drawn", "more")]
        tags = ("open", "open_by_key", "unfinished")
        primed = flow["surveys"] | beam.ParDo(_Prime(self.job), *sides).with_outputs(
            *tags, main="primed"
        )
        return self.with_partitions(for_side_input(primed, "primed", *tags), flow, Aim)


def key_name(key: tuple[str, int]) -> str:
    return f"{key[1]}/{key[0]}"


class _Prime(StageFn):
    def process(
        self, element: tuple[str, Survey], problems: Any, drawn: Any, more: Any
    ) -> Iterator[Any]:
        group, found = element
        progress.report("Priming the sieves")
        (problem,) = self.read(problems, group)
        (sample,) = self.read(drawn, group)
        job = self.job_for(problem)
        with single_blas():
            so_far, still_open = prime(job, problem, found, sample, self.read(more, group))
        yield from self.pack(group, so_far)
        if not still_open:
            metrics.PRUNED.inc(found.rows - so_far.sampled)
            return
        yield beam.pvalue.TaggedOutput("unfinished", group)
        yield from self.pack(group, still_open, "open")
        for sieve in still_open:
            key = key_name((group, int(sieve.exponents[0])))
            yield from self.pack(key, (sieved_function(job, problem), sieve), "open_by_key")
