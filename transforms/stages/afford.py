"""Where a budget stands for k: a scan of the costs, before any sample is drawn."""

import functools
from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.merging import merge_by_group
from subsieve.beam.plumbing.profile import Profile
from subsieve.beam.plumbing.shards import Flow, Shard
from subsieve.beam.plumbing.stage import Stage, StageFn
from subsieve.beam.sources.file_shards import FileShard
from subsieve.features.summary import ledger_of
from subsieve.solve.constraints.ledger import Ledger


class CountCosts(Stage):
    """In: "shards", "profile". Out: sliced "ledgers"."""

    def expand(self, flow: Flow) -> Flow:
        scan = beam.ParDo(_Scan(self.job), beam.pvalue.AsSingleton(flow["profile"]))
        ledgers = merge_by_group(flow["shards"] | "Scan" >> scan, Ledger())
        return {"ledgers": ledgers | beam.FlatMapTuple(slices.pack)}


class _Scan(StageFn):
    def process(self, shard: Shard, profile: Profile) -> Iterator[Any]:
        job, count = self.job, functools.partial(ledger_of, self.job)
        # Features matter here only where they rule rows out. Else a bad one stops the next scan.
        if isinstance(shard, FileShard) and not (job.skip_bad_rows or job.initial):
            shard = shard.without_features()
        yield from self.scan_raw("Adding up costs", shard.extracted(), profile, lambda _: count)
