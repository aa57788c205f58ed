"""Stage 4: test all rows against the primed sieves, and key the survivors by τ."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam

from subsieve.beam.plumbing import metrics
from subsieve.beam.plumbing.profile import Profile
from subsieve.beam.plumbing.shards import Flow, Shard
from subsieve.beam.plumbing.stage import Stage, StageFn, any_in
from subsieve.beam.stages.partitioned.sieves import FanOutPartitions
from subsieve.routes.problem import Problem
from subsieve.routes.whole.sieving import fan_out
from subsieve.sieve.sieve import Sieve


class FanOut(Stage):
    """In: "shards", "profile", "problems", "open", "unfinished".

    Out: "survivors", sliced rows keyed by (group, integer exponent of τ). Nothing is read if
    no sieve is open.
    """

    def expand(self, flow: Flow) -> Flow:
        survivors = flow["shards"] | "Scan" >> beam.ParDo(
            _Scan(self.job),
            beam.pvalue.AsSingleton(flow["profile"]),
            beam.pvalue.AsIter(flow["unfinished"]),
            self.side(flow["problems"]),
            self.side(flow["open"]),
        )
        return self.with_partitions({"survivors": survivors}, flow, FanOutPartitions)


class _Scan(StageFn):
    def process(
        self, shard: Shard, profile: Profile, unfinished: Any, problems: Any, sieves: Any
    ) -> Iterator[Any]:
        def worker(problem: Problem, still_open: Sequence[Sieve]) -> Any:
            return functools.partial(fan_out, self.job_for(problem), problem, still_open)

        for group, (survivors, pruned) in self.scan(
            "Sieving",
            shard.extracted() if any_in(unfinished) else (),
            profile,
            lambda group: self.lookup.get(group, [problems, sieves], worker),
        ):
            metrics.PRUNED.inc(pruned)
            for exponent, rows in survivors.items():
                metrics.SHUFFLED.inc(len(rows))
                yield from self.pack((group, exponent), rows)
