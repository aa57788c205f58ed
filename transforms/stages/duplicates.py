"""Finding the duplicates among all rows: sign them, cluster them, and filter each cluster."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np

from subsieve.base.arrays import Array, places_by_label, places_in
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.threads import single_blas
from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.profile import Profile
from subsieve.beam.plumbing.results import as_elements, as_picked
from subsieve.beam.plumbing.shards import Flow, Shard
from subsieve.beam.plumbing.stage import Stage, StageFn, any_in, flattened, for_side_input
from subsieve.beam.plumbing.store import Batcher, Handle, Store
from subsieve.beam.plumbing.threaded import ThreadedFn, at_the_end
from subsieve.features.summary import Summary
from subsieve.report.result import empty_result
from subsieve.routes.distinct.assignment import RANK, Assignment, assign
from subsieve.routes.distinct.filter import filter_batch
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.outcome import Duplicates

_RANKS_A_KEY = 4096


class FindDuplicates(Stage):
    """In: "shards", "profile", "summaries", and sliced "matchers".

    Out: "results" of de-duplication, or else the "layouts" that came in, with their duplicates.
    """

    def expand(self, flow: Flow) -> Flow:
        job, shards, groups = self.job, flow["shards"], flow["summaries"]
        profile, matchers = beam.pvalue.AsSingleton(flow["profile"]), self.side(flow["matchers"])
        wanted = beam.pvalue.AsIter(flow["matchers"] | "Groups" >> beam.Keys())
        signed = shards | "Sign" >> beam.ParDo(_Sign(job), profile, wanted, matchers)
        cluster = beam.ParDo(_Cluster(job), matchers, self.side(signed)).with_outputs(
            "assignments", main="rankings"
        )
        clustered = for_side_input(groups | "Cluster" >> cluster, "rankings", "assignments")
        assignments = self.side(clustered["assignments"])
        routed = shards | "Route" >> beam.ParDo(_Route(job), profile, wanted, matchers, assignments)
        declare(tuple[tuple[str, int], Any], routed)
        dropped = (
            routed | "Batch" >> beam.GroupByKey() | beam.ParDo(_Filter(job), matchers, assignments)
        )
        sides = matchers, self.side(clustered["rankings"]), self.side(dropped)
        if not job.deduplicates:
            bar = beam.ParDo(_Bar(job), self.side(flow["layouts"]), *sides)
            return {"layouts": groups | "Bar" >> bar}
        settle = beam.ParDo(_Settle(job), profile, *sides).with_outputs("ranks", main="results")
        settled = groups | "Settle" >> settle
        ranks = settled.ranks | "Ranks" >> beam.Map(lambda each: each)
        wanted = beam.pvalue.AsIter(ranks | "Carrying" >> beam.Keys())
        carried = shards | "Carry" >> beam.ParDo(_Carry(job), profile, wanted, self.side(ranks))
        declare(tuple[tuple[str, int], Any], carried)
        picked = carried | "ByRank" >> beam.GroupByKey() | beam.FlatMapTuple(_picked)
        return {"results": flattened([settled.results, picked])}


class _Sign(StageFn):
    def process(self, shard: Shard, profile: Profile, wanted: Any, matchers: Any) -> Iterator[Any]:
        for group, signed in self.scan(
            "Signing rows",
            shard.extracted() if any_in(wanted) else (),
            profile,
            lambda group: self.lookup.get(group, [matchers], lambda matcher: matcher.sign),
        ):
            yield from self.pack(group, signed)


class _Cluster(StageFn):
    def process(self, element: tuple[str, Summary], matchers: Any, signed: Any) -> Iterator[Any]:
        group = element[0]
        for matcher in self.read(matchers, group):
            with single_blas():
                ranking, assignment = assign(self.job, matcher, self.read(signed, group))
            yield from self.pack(group, ranking)
            yield from self.pack(group, assignment, "assignments")


class _Shuffling(StageFn):
    """Sends rows on under the keys that a scan gives them."""

    def start_bundle(self) -> None:
        self.batcher = Batcher(Store(self.job.scratch))

    def send(self, scanned: Iterable[tuple[str, dict[int, Rows]]]) -> Iterator[Any]:
        for group, parts in scanned:
            for number, rows in parts.items():
                yield from self.batcher.add((group, number), rows, rows.nbytes)

    def finish_bundle(self) -> Iterator[Any]:
        return at_the_end(self.batcher.flush())


class _Route(_Shuffling):
    def process(
        self, shard: Shard, profile: Profile, wanted: Any, matchers: Any, assignments: Any
    ) -> Iterator[Any]:
        def worker(group: str) -> Any:
            return self.lookup.get(
                group,
                [matchers, assignments],
                lambda matcher, own: functools.partial(own.route, matcher),
            )

        parts = shard.extracted() if any_in(wanted) else ()
        yield from self.send(self.scan("Routing duplicates", parts, profile, worker))


class _Filter(ThreadedFn):
    def process(
        self, element: tuple[tuple[str, int], Iterable[Handle]], matchers: Any, assignments: Any
    ) -> Iterator[Any]:
        group, parts = element[0][0], [rows for handle in element[1] for rows in handle.get()]
        both: tuple[Matcher, Assignment] = self.lookup.get(
            group, [matchers, assignments], lambda *both: both
        )

        def task() -> Iterator[Any]:
            return self.pack(group, filter_batch(*both, parts))

        yield from self.submit("Comparing rows", sum(map(len, parts)), task)


class _Bar(StageFn):
    def process(
        self, element: tuple[str, Summary], layouts: Any, matchers: Any, rankings: Any, dropped: Any
    ) -> Iterator[Any]:
        group = element[0]
        for layout in self.read(layouts, group):
            (matcher,), (ranking,) = self.read(matchers, group), self.read(rankings, group)
            outcome = Duplicates.of(matcher, ranking, self.read(dropped, group))
            yield from self.pack(
                group, layout.without(outcome.barred, outcome.kept, outcome.report)
            )


class _Settle(StageFn):
    """Picks that carry their rows are left to a last scan, which is given their "ranks"."""

    def process(
        self,
        element: tuple[str, Summary],
        profile: Profile,
        matchers: Any,
        rankings: Any,
        dropped: Any,
    ) -> Iterator[Any]:
        group, summary = element
        if not summary.rows:
            yield from as_elements(group, empty_result(self.job, summary))
            return
        (matcher,), (ranking,) = self.read(matchers, group), self.read(rankings, group)
        outcome = Duplicates.of(matcher, ranking, self.read(dropped, group))
        result = outcome.result(self.job, summary, profile.scales)
        if ranking.has_payload:
            order = np.argsort(result.picks.uid)
            yield from self.pack(group, (result.picks.uid[order], order + 1), "ranks")
            result = dataclasses.replace(result, picks=Rows())
        yield from as_elements(group, result)


class _Carry(_Shuffling):
    """Rows that are equal in everything meet under their rank, and come out once."""

    def process(self, shard: Shard, profile: Profile, wanted: Any, ranks: Any) -> Iterator[Any]:
        def worker(group: str) -> Any:
            return self.lookup.get(group, [ranks], lambda own: functools.partial(_by_rank, *own))

        parts = shard.extracted() if any_in(wanted) else ()
        yield from self.send(self.scan_raw("Collecting the picks", parts, profile, worker))


def _by_rank(uids: Array, ranks: Array, raw: Rows) -> dict[int, Rows]:
    places = places_in(uids, raw.uid)
    rows = raw.only(PAYLOAD).where(places >= 0).adding(**{RANK: ranks[places[places >= 0]]})
    present, keys = np.unique(rows[RANK] // _RANKS_A_KEY, return_inverse=True)
    parts = places_by_label(keys, len(present))
    return {int(key): rows.take(own) for key, own in zip(present, parts, strict=False)}


def _picked(key: tuple[str, int], handles: Iterable[Handle]) -> Iterator[Any]:
    rows = Rows.concat(part for handle in handles for part in handle.get())
    ranks, once = np.unique(rows[RANK], return_index=True)
    return as_picked(key[0], ranks, rows.only(PAYLOAD).take(once), np.ones(len(once)), None)
