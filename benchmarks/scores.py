"""--goal representative with a score: the mean score against the distance, and the time."""

import argparse
import functools
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.csv

import subsieve
from benchmarks.contenders import Array
from benchmarks.datasets import Datasets, many_clusters, unit
from benchmarks.goals.common import SEEDS, embedded, mean_and_range, nearest
from benchmarks.processes import Cost, in_turns, show

_TEXTS, _PICKS = 5000, 250
_WEIGHTS = (0.25, 1, 4)
_LARGE = ((200_000, 200), (200_000, 10_000), (1_000_000, 20_000))  # rows, and k
_TOPICS = 77  # of the generated rows
_MEASURED = 20_000  # the rows of a large input whose distances are measured


def run(args: argparse.Namespace, data: Datasets) -> None:
    for part in (dial, speed):
        part(args, data)


def dial(args: argparse.Namespace, data: Datasets) -> None:
    if not args.banking77:
        return
    found: dict[str, list[tuple[float, float]]] = {}
    for seed in SEEDS:
        x, scores = _banking(args.banking77, seed)
        for way, picks in _ways(x, scores, seed):
            found.setdefault(way, []).append(_judged(x, scores, picks))
    lines = ([way, *map(mean_and_range, np.transpose(own))] for way, own in found.items())
    header = ["picks", "mean rank of the score", "mean cosine distance to a pick"]
    show(f"scores: {_PICKS} of {_TEXTS:,} banking77 texts", header, lines)


def speed(args: argparse.Namespace, data: Datasets) -> None:
    header = ["data", "k", "partitions", "score weight", "seconds", "× plain"]
    show("scores: time in memory", [*header, "mean rank", "mean distance"], _timed(args))


def _by_topic(topics: Array, seed: int) -> Array:
    """Scores of which half the variance is between the topics, and half within them."""
    rng = np.random.default_rng(seed)
    return np.asarray(rng.normal(size=topics.max() + 1)[topics] + rng.normal(size=len(topics)))


def _ranks(scores: Array) -> Array:
    return np.asarray(np.argsort(np.argsort(scores)) / (len(scores) - 1))


def _banking(folder: Path, seed: int) -> tuple[Array, Array]:
    """The embeddings of random texts, and scores that depend on each text's topic."""
    lines = pyarrow.csv.ParseOptions(newlines_in_values=True)
    table = pyarrow.csv.read_csv(folder / "train.csv", parse_options=lines)
    texts = table.take(np.random.default_rng(seed).permutation(len(table))[:_TEXTS]).to_pydict()
    topics = np.unique(texts["category"], return_inverse=True)[1]
    return unit(embedded(texts["text"])), _by_topic(topics, seed)


def _generated(rows: int) -> tuple[Array, Array]:
    """Clustered vectors, and scores that depend on which of a few random rows is nearest."""
    x = np.concatenate([*many_clusters(rows)])
    return x, _by_topic(nearest(x, x[:_TOPICS])[0], 0)


def _judged(x: Array, scores: Array, picks: Array) -> tuple[float, float]:
    distances = nearest(x[-_MEASURED:], x[picks])[1] ** 2 / 2
    return float(_ranks(scores)[picks].mean()), float(distances.mean())


def _ways(x: Array, scores: Array, seed: int) -> Iterator[tuple[str, Array]]:
    def picked(goal: str, **options: Any) -> Array:
        return subsieve.select(x, _PICKS, goal=goal, seed=seed, **options).indices

    random = np.random.default_rng(seed).choice(len(x), _PICKS, replace=False)
    yield "random rows", random
    yield "top scores", np.argsort(-scores)[:_PICKS]
    yield "best", picked("best", score_column=scores)
    yield "representative", picked("representative")
    yield "representative, rank as weight", picked("representative", weight_column=_ranks(scores))
    for weight in _WEIGHTS:
        ours = picked("representative", score_column=scores, score_weight=weight)
        yield f"score weight {weight}", ours
        penalties = weight * _judged(x, scores, random)[1] * (1 - _ranks(scores))
        yield f"score weight {weight}, plain greedy", _greedy(x, penalties)


def _greedy(x: Array, penalties: Array) -> Array:
    """Lazy greedy on the whole matrix of cosines less `penalties`. It shares no product code."""
    similar = x @ x.T - penalties[:, None].astype(np.float32)
    levels, gains, picks = np.full(len(x), -1.0), np.full(len(x), np.inf), list[int]()
    while len(picks) < _PICKS:
        row = int(gains.argmax())
        gains[row] = (similar[row] - levels).clip(min=0).sum()
        if gains[row] >= gains.max():
            levels, gains[row] = np.maximum(levels, similar[row]), -np.inf
            picks.append(row)
    return np.array(picks)


def _inputs(args: argparse.Namespace) -> Iterator[tuple[str, Array, Array, int]]:
    if args.banking77:
        yield "banking77", *_banking(args.banking77, 0), _PICKS
    for rows, k in _LARGE:
        yield "generated", *_generated(rows // args.shrink), max(k // args.shrink, 2)


def _timed(args: argparse.Namespace) -> Iterator[list[Any]]:
    def once(x: Array, k: int, **options: Any) -> Cost:
        start = time.perf_counter()
        picked = subsieve.select(x, k, goal="representative", **options)
        result = {"picks": picked.indices, "partitions": picked.report["partitions"]}
        return Cost(time.perf_counter() - start, 0.0, result=result)

    for name, x, scores, k in _inputs(args):
        runs = {"none": functools.partial(once, x, k)}
        for weight in _WEIGHTS:
            options = {"score_column": scores, "score_weight": weight}
            runs[f"{weight}"] = functools.partial(once, x, k, **options)
        runs["1"]()  # compiles the loops, if this is the first call
        costs = in_turns(runs, args.repeat)
        for way, cost in costs.items():
            quality = (f"{figure:.3f}" for figure in _judged(x, scores, cost.result["picks"]))
            sizes = f"{name}, {len(x):,} rows", f"{k:,}", f"{cost.result['partitions']:,}"
            yield [*sizes, way, cost.time(2), cost.over(costs["none"]), *quality]
