"""Where a budget stands for k: a scan of the costs, before any sample is drawn."""

import functools
from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.profile import Profile
from subsieve.beam.plumbing.shards import Flow, Shard
from subsieve.beam.plumbing.stage import Stage, StageFn, merge_by_group
from subsieve.constraints.ledger import Ledger
from subsieve.steps.summary import ledger_of


class CountCosts(Stage):
    """In: "shards", "profile". Out: sliced "ledgers"."""

    def expand(self, flow: Flow) -> Flow:
        scan = beam.ParDo(_Scan(self.job), beam.pvalue.AsSingleton(flow["profile"]))
        ledgers = merge_by_group(flow["shards"] | "Scan" >> scan, Ledger())
        return {"ledgers": ledgers | beam.FlatMapTuple(slices.pack)}


class _Scan(StageFn):
    def process(self, shard: Shard, profile: Profile) -> Iterator[Any]:
        count = functools.partial(ledger_of, self.job)
        yield from self.scan_raw("Adding up costs", shard.extracted(), profile, lambda _: count)
