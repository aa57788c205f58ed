"""--goal training: what three classifiers learn from the picks. And a second round of labelling."""

import argparse
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow.csv

import subsieve
from benchmarks.contenders import Array
from benchmarks.datasets import Datasets, unit
from benchmarks.goals import common, learners
from benchmarks.goals.common import SEEDS, mean_and_range
from benchmarks.processes import Subsieve, measure, show

_LEARNERS = learners.logistic_regression, learners.nearest_neighbour, learners.network
_ROUND = 500  # rows


class Task(NamedTuple):
    """The first rows are to train on, and the others to test. subsieve gets `columns`."""

    name: str
    x: Array
    labels: Array
    train: int
    columns: dict[str, Any]

    @staticmethod
    def of(name: str, x: Array, labels: Any, train: int) -> "Task":
        classes = np.unique(labels, return_inverse=True)[1]
        return Task(name, x.astype(np.float32), classes, train, {"vector": x[:train]})

    def accuracies(self, rows: Array, labels: Array) -> list[float]:
        test, truth = self.x[self.train :], self.labels[self.train :]
        return [np.mean(each(self.x[rows], labels[rows], test) == truth) for each in _LEARNERS]


def run(args: argparse.Namespace, data: Datasets) -> None:
    for part in (accuracy, rounds, million):
        part(args, data)


def accuracy(args: argparse.Namespace, data: Datasets) -> None:
    header = ["data", "kept", "all rows", "random rows", "representative", "training", "gap closed"]
    header += ["training by learner", "random by learner"]
    lines = (line for task in tasks(args, data) for line in _compared(task))
    show("training: mean test accuracy", header, lines)


def tasks(args: argparse.Namespace, data: Datasets) -> Iterator[Task]:
    if args.banking77:
        yield _banking(args)
    if args.letters:
        table = common.raw_table(args.letters)
        numbers = table.drop_columns(table.column_names[0])
        task = Task.of("letters", common.standardized(numbers), table[0].to_pylist(), 16_000)
        yield task._replace(columns=numbers[: task.train].to_pydict())
    if args.fashion_mnist:
        x = np.load(data.fashion_128(70_000))
        yield Task.of("Fashion-128", x, data.fashion_labels(), 60_000)
    if args.wordnet:
        texts, labels = common.glosses(args.wordnet)
        order = np.random.default_rng(0).permutation(len(texts))
        x = unit(common.embedded([texts[i] for i in order]))
        yield Task.of("glosses", x, labels[order], len(x) - 10_000)


def _banking(args: argparse.Namespace) -> Task:
    lines = pyarrow.csv.ParseOptions(newlines_in_values=True)
    train, test = (
        pyarrow.csv.read_csv(args.banking77 / name, parse_options=lines).to_pydict()
        for name in ("train.csv", "test.csv")
    )
    x = unit(common.embedded(train["text"] + test["text"]))
    return Task.of("banking77", x, train["category"] + test["category"], len(train["text"]))


def _compared(task: Task) -> Iterator[list[Any]]:
    clean, rng = task.labels[: task.train], np.random.default_rng(99)
    noisy, some = clean.copy(), rng.choice(task.train, task.train // 10, replace=False)
    noisy[some] = clean[rng.permutation(some)]
    for labels, shares in ((clean, (1, 10, 30)), (noisy, (10,))):
        whole = np.mean(task.accuracies(np.arange(task.train), labels))
        for share in shares:
            k = task.train * share // 100
            random, near, ours = (
                np.array([task.accuracies(picks(task, labels, k, goal, s), labels) for s in SEEDS])
                for goal in (None, "representative", "training")
            )
            means = [mean_and_range(each.mean(axis=1)) for each in (random, near, ours)]
            closed = (ours.mean() - random.mean()) / (whole - random.mean())
            apart = (" ".join(f"{v:.3f}" for v in each.mean(axis=0)) for each in (ours, random))
            kept = f"{share}%{', noisy' * (labels is noisy)}"
            yield [task.name, kept, f"{whole:.3f}", *means, f"{closed:.2f}", *apart]


def picks(task: Task, labels: Array, k: int, goal: str | None, seed: int) -> Array:
    if goal is None:
        return np.random.default_rng(seed).choice(task.train, k, replace=False)
    if goal == "representative":
        return subsieve.select(task.columns, k, goal=goal, weights=False, seed=seed).indices
    columns = task.columns | {"label": labels}
    return subsieve.select(columns, k, goal=goal, label="label", seed=seed).indices


def rounds(args: argparse.Namespace, data: Datasets) -> None:
    header = ["data", "second round", "mean accuracy", "logistic regression"]
    lines = (line for task in tasks(args, data) for line in _second_rounds(task))
    show(f"{_ROUND} representative rows, and then {_ROUND} more", header, lines)


def _second_rounds(task: Task) -> Iterator[list[Any]]:
    found: dict[str, list[list[float]]] = {}
    for seed in SEEDS:
        for way, rows in _two_rounds(task, seed):
            found.setdefault(way, []).append(task.accuracies(rows, task.labels))
    for way, own in found.items():
        yield [task.name, way, *map(mean_and_range, (np.mean(own, axis=1), np.array(own)[:, 0]))]


def _two_rounds(task: Task, seed: int) -> Iterator[tuple[str, Array]]:
    """The uncertainty is 1 less the lead of the likeliest class over the next."""
    first = picks(task, task.labels, _ROUND, "representative", seed)
    chances = learners.logistic_chances(task.x[first], task.labels[first], task.x[: task.train])
    doubt = 1 - np.diff(np.sort(chances, axis=1)[:, -2:], axis=1)[:, 0]
    others = np.setdiff1d(np.arange(task.train), first)

    def more(columns: dict[str, Any], **options: Any) -> Array:
        return subsieve.select(columns, _ROUND, initial=first, seed=seed, **options).indices

    weighted = task.columns | {"uncertainty": doubt}
    ways = {
        "random rows": np.random.default_rng(seed).choice(others, _ROUND, replace=False),
        "the most uncertain": others[np.argsort(-doubt[others])[:_ROUND]],
        "diverse": more(task.columns, goal="diverse"),
        "representative": more(task.columns, goal="representative"),
        "representative, by uncertainty": more(
            weighted, goal="representative", weight_column="uncertainty"
        ),
    }
    return ((way, np.concatenate([first, rows])) for way, rows in ways.items())


def million(args: argparse.Namespace, data: Datasets) -> None:
    path = data.with_labels(10**6 // args.shrink)
    runs = {
        goal.split()[0]: Subsieve(
            path, f"--k 10% --vector vector --goal {goal}", args.work / goal.split()[0], True
        )
        for goal in ("training --label label", "representative")
    }
    costs = measure({goal: each.command for goal, each in runs.items()}, args.repeat)
    table = ([goal, cost.time(), f"{cost.gigabytes:.2f}"] for goal, cost in costs.items())
    show("A tenth of 1,000,000 × 128, in 20 classes", ["goal", "seconds", "peak GB"], table)
    print("\nThe report's field:", runs["training"].report["training"])
