"""--goal representative: classifiers trained on the picks, and distances on raw tables."""

import argparse
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

import subsieve
from benchmarks.contenders import Array
from benchmarks.datasets import Datasets, unit
from benchmarks.goals import common
from benchmarks.goals.common import SEEDS, mean_and_range, nearest
from benchmarks.goals.learners import logistic_regression
from benchmarks.processes import Call, show

_TEST_ROWS = 10_000
Picker = Callable[[int, int], Array]  # of k and the seed


def run(args: argparse.Namespace, data: Datasets) -> None:
    header = ["data", "k", "picks", "nearest neighbour", "logistic regression"]
    show("representative: test accuracy", header, _accuracies(args, data))
    if args.tables:
        header = ["table", "columns", "rows", "k", "random rows", "subsieve"]
        show("representative: mean distance over k-means rows'", header, _tables(args))


def _k_means(args: argparse.Namespace, name: str, x: Array) -> Picker:
    def pick(k: int, seed: int) -> Array:
        cost = Call.of(args, name, {"x": x.astype(np.float32), "k": k, "seed": seed})()
        if cost.failure:
            raise SystemExit(f"{name} failed: {cost.failure}")
        return np.asarray(cost.result["picks"])

    return pick


def _at_random(rows: int) -> Picker:
    return lambda k, seed: np.random.default_rng(seed).choice(rows, k, replace=False)


def _ours(data: Any, **options: Any) -> Picker:
    return lambda k, seed: (
        subsieve.select(data, k, goal="representative", seed=seed, **options).indices
    )


def _accuracies(args: argparse.Namespace, data: Datasets) -> Iterator[list[Any]]:
    x = np.load(data.fashion_128(70_000))
    train = x[:-_TEST_ROWS]
    for k in (100, 1000, 6000):
        ways = {"k-means rows": _k_means(args, "k-means", train), "subsieve": _ours(train)}
        yield from _trained("Fashion-128", x, data.fashion_labels(), k, ways)
    if args.wordnet:
        texts, labels = common.glosses(args.wordnet)
        order = np.random.default_rng(0).permutation(len(texts))
        whole = [texts[i] for i in order]
        bare = [text.partition('; "')[0] for text in whole]
        for name, own in (("glosses", whole), ("glosses without examples", bare)):
            ours = _ours({"gloss": own[:-_TEST_ROWS]}, text="gloss")
            x = unit(common.embedded(own))
            yield from _trained(name, x, labels[order], 2000, {"subsieve": ours})


def _trained(
    name: str, x: Array, labels: Array, k: int, ways: Mapping[str, Picker]
) -> Iterator[list[Any]]:
    test, truth = x[-_TEST_ROWS:], labels[-_TEST_ROWS:]
    for way, pick in {"random rows": _at_random(len(x) - _TEST_ROWS), **ways}.items():
        chosen = [pick(k, seed) for seed in SEEDS]
        by_neighbour = (labels[own][nearest(test, x[own])[0]] for own in chosen)
        by_logistic = (logistic_regression(x[own], labels[own].astype(int), test) for own in chosen)
        scores = ([np.mean(g == truth) for g in each] for each in (by_neighbour, by_logistic))
        yield [name, f"{k:,}", way, *map(mean_and_range, scores)]


def _tables(args: argparse.Namespace) -> Iterator[list[Any]]:
    """subsieve gets the raw table, and k-means the features that both are judged on."""
    for name, counts in (
        ("penguins", (10, 34)),
        ("txhousing", (50, 860)),
        ("diamonds", (100, 2000)),
    ):
        table = common.raw_table(args.tables / f"{name}.csv")
        numbers = table.select(common.numeric_columns(table))
        for columns, given, x in (
            ("numeric", numbers, common.standardized(table)),
            ("all", table, common.with_indicators(table)),
        ):
            ways = [_k_means(args, "plain k-means", x), _at_random(len(x)), _ours(given)]
            for k in counts:
                means = np.array([[nearest(x, x[w(k, s)])[1].mean() for s in SEEDS] for w in ways])
                ratios = map(mean_and_range, means[1:] / means[0].mean())
                yield [name, columns, f"{len(x):,}", f"{k:,}", *ratios]
