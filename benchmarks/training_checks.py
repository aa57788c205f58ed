"""--goal training: is its printed accuracy true, does it serve rare classes, and find wrong labels?

This suite needs scikit-learn, for the random forest and the cross-validated confidence.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from sklearn.ensemble import RandomForestClassifier
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score, balanced_accuracy_score
from sklearn.model_selection import cross_val_predict

import subsieve
from benchmarks.contenders import Array
from benchmarks.datasets import Datasets
from benchmarks.goals.common import SEEDS, mean_and_range
from benchmarks.processes import show
from benchmarks.training import Task, tasks

_DRAWS = 5  # how many random samples each set of picks is compared with
_FLIGHT_COLUMNS = [
    "month",
    "day",
    "sched_dep_time",
    "sched_arr_time",
    "distance",
    "carrier",
    "origin",
    "dest",
]


def run(args: argparse.Namespace, data: Datasets) -> None:
    for part in (lead, bias, coin_flips, rare, wrong_labels):
        part(args, data)


def lead(args: argparse.Namespace, data: Datasets) -> None:
    header = ["data", "kept", "measure", "tested by", "printed lead", "margin", "true lead"]
    rows = (_leads(task, share) for task in tasks(args, data) for share in (1, 10, 30))
    show("The picks' lead over random rows, in points", header, rows)


def _leads(task: Task, share: int) -> list[str]:
    fields, figures = zip(*(_lead(task, share, seed) for seed in SEEDS), strict=True)
    measure = "balanced" if fields[0]["uneven"] else "plain"
    means = (f"{figure:.1f}" for figure in 100 * np.mean(figures, axis=0))
    return [task.name, f"{share}%", measure, fields[0]["tested_by"], *means]


def _lead(task: Task, share: int, seed: int) -> tuple[dict[str, Any], list[float]]:
    """Return the report's field, and the printed lead, its margin of error, and the true lead."""
    labels = task.labels[: task.train]
    picked = _select(task.columns, labels, f"{share}%", seed)
    field = picked.report["training"]
    printed = field["balanced_accuracy" if field["uneven"] else "accuracy"]
    sets = [picked.indices, *_stratified_draws(labels, picked.indices, seed)]
    ours, *random = _test_accuracies(task, sets, field["penalty"], field["uneven"], seed)
    lead = printed["picks"] - printed["random"]
    return field, [lead, printed["lead_error"], ours - float(np.mean(random))]


def bias(args: argparse.Namespace, data: Datasets) -> None:
    """Divide the letters into training and test rows anew each time, so that their luck cancels."""
    letters, errors = next(task for task in tasks(args, data) if task.name == "letters"), []
    for seed in range(12):
        order = np.random.default_rng(seed).permutation(len(letters.x))
        x = letters.x[order]
        columns = {f"c{i}": column for i, column in enumerate(x[: letters.train].T)}
        task = letters._replace(x=x, labels=letters.labels[order], columns=columns)
        printed, _, true = _lead(task, 1, seed)[1]
        errors.append(100 * (printed - true))
    figures = [f"{np.mean(errors):.1f}", f"{np.std(errors, ddof=1):.1f}"]
    show("1% of the letters: the printed lead less the true one", ["mean", "deviation"], [figures])


def _test_accuracies(
    task: Task, sets: list[Array], penalty: float, balanced: bool, seed: int
) -> Iterator[float]:
    """Train the report's kind of classifier on each set, and test it on the real test rows."""
    gamma = 0.5 / task.x[: task.train].var(axis=0).sum()
    nystrom = Nystroem(gamma=float(gamma), n_components=768, random_state=seed)
    nystrom.fit(task.x[: task.train].astype(np.float64))
    test, truth = nystrom.transform(task.x[task.train :]), task.labels[task.train :]
    for rows in sets:
        classes, indexes = np.unique(task.labels[rows], return_inverse=True)
        x, y = nystrom.transform(task.x[rows]), np.eye(len(classes))[indexes]
        shares = y.mean(axis=0)
        scores = test @ np.linalg.solve(x.T @ x + penalty * np.eye(768), x.T @ (y - shares))
        if balanced:
            predicted = classes[(scores / np.sqrt(shares * (1 - shares))).argmax(axis=1)]
            yield balanced_accuracy_score(truth, predicted)
        else:
            yield float(np.mean(classes[(scores + shares).argmax(axis=1)] == truth))


def coin_flips(args: argparse.Namespace, data: Datasets) -> None:
    header = ["rows", "classes", "picks", "random rows", "runs that warned", "doubted labels"]
    rows = (_coin_flips(count, classes) for count in (3000, 60_000) for classes in (2, 10))
    show("Random labels on 64 random numbers, with 30% kept", header, rows)


def _coin_flips(count: int, classes: int) -> list[str]:
    reports = []
    for rng in map(np.random.default_rng, SEEDS):
        x, labels = rng.standard_normal((count, 64), np.float32), rng.integers(classes, size=count)
        reports.append(_select({"vector": x}, labels, "30%", 0).report)
    fields = [report["training"] for report in reports]
    accuracies = (np.array([f["accuracy"][name] for f in fields]) for name in ("picks", "random"))
    warned = sum(w["code"] == "teaches_no_more" for report in reports for w in report["warnings"])
    doubted = sum(field["doubted"] for field in fields)
    return [f"{count:,}", str(classes), *map(mean_and_range, accuracies), str(warned), str(doubted)]


def rare(args: argparse.Namespace, data: Datasets) -> None:
    header = ["data", "kept", "stratified random", "training", "training with --balance"]
    rows = (
        [name, f"{share}%", *_average_precisions(table, labels, share)]
        for name, table, labels in _rare_tables(args)
        for share in (10, 30)
    )
    show("A random forest's average precision on a rare class", header, rows)


def _rare_tables(args: argparse.Namespace) -> Iterator[tuple[str, pa.Table, Array]]:
    if args.more_tables:
        no_header = pyarrow.csv.ReadOptions(autogenerate_column_names=True)
        table = pyarrow.csv.read_csv(args.more_tables / "mammography.csv", no_header)
        yield "mammography", table.drop_columns("f6"), np.asarray(table["f6"]) == "'1'"
        table = pyarrow.csv.read_csv(args.more_tables / "lending_club.csv")
        yield "bad loans", table.drop_columns("Class"), np.asarray(table["Class"]) == "bad"
    if args.flights:
        table = pyarrow.csv.read_csv(args.flights / "flights.csv")
        cancelled = np.asarray(table["dep_time"].is_null())
        yield "cancelled flights", table.select(_FLIGHT_COLUMNS), cancelled


def _average_precisions(table: pa.Table, labels: Array, share: int) -> Iterator[str]:
    """Pick from a random 70% of the rows, and test on the others."""
    columns = [np.asarray(column) for column in table.columns]
    x = np.column_stack(
        [np.unique(c, return_inverse=True)[1] if c.dtype == object else c for c in columns]
    )
    found = []
    for seed in SEEDS:
        order = np.random.default_rng(seed).permutation(len(x))
        train, test = np.split(order, [len(x) * 7 // 10])
        given = table.take(train).to_pydict(), labels[train], f"{share}%", seed
        picks, balanced = _select(*given).indices, _select(*given, balance="label").indices
        scores = []
        for rows in (picks, balanced, *_stratified_draws(labels[train], picks, seed)):
            forest = RandomForestClassifier(100, n_jobs=-1, random_state=seed)
            forest.fit(x[train[rows]], labels[train[rows]])
            scores.append(
                average_precision_score(labels[test], forest.predict_proba(x[test])[:, 1])
            )
        found.append([np.mean(scores[2:]), *scores[:2]])
    return map(mean_and_range, np.array(found).T)


def wrong_labels(args: argparse.Namespace, data: Datasets) -> None:
    header = ["data", "cross-validated confidence", "_trust", "doubted", "suggested right"]
    show("A tenth of the labels changed", header, map(_rankings, tasks(args, data)))


def _rankings(task: Task) -> list[str]:
    x, truth, found = task.x[: task.train], task.labels[: task.train], []
    count = truth.max() + 1
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        wrong = rng.random(len(x)) < 0.1
        labels = np.where(wrong, (truth + rng.integers(1, count, len(x))) % count, truth)
        table = _select(task.columns, labels, "1%", seed, assignments=True).assignments
        trust, suggested = np.asarray(table["_trust"]), np.asarray(table["_suggested_label"])
        chances = cross_val_predict(
            LogisticRegression(max_iter=300), x, labels, method="predict_proba"
        )
        rankings = chances[np.arange(len(x)), labels], trust
        precisions = (average_precision_score(wrong, -ranking) for ranking in rankings)
        found.append(
            [*precisions, np.mean(trust[wrong] < 0.25), np.mean((suggested == truth)[wrong])]
        )
    return [task.name, *(f"{figure:.3f}" for figure in np.mean(found, axis=0))]


def _select(columns: dict[str, Any], labels: Array, k: str, seed: int, **options: Any) -> Any:
    table = columns | {"label": labels}
    return subsieve.select(table, k, goal="training", label="label", seed=seed, **options)


def _stratified_draws(labels: Array, picks: Array, seed: int) -> Iterator[Array]:
    """Yield random samples with as many rows of each class as the picks have."""
    rng, counts = np.random.default_rng([seed, 1]), np.unique(labels[picks], return_counts=True)
    for _ in range(_DRAWS):
        yield np.concatenate(
            [
                rng.choice(np.flatnonzero(labels == label), count, replace=False)
                for label, count in zip(*counts, strict=True)
            ]
        )
