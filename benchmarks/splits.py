"""`subsieve split` beside scikit-learn's StratifiedGroupKFold, twinning and `--goal sample`."""

import argparse
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

import subsieve
from benchmarks import split_judge as judge
from benchmarks.contenders import Array
from benchmarks.datasets import Datasets, unit
from benchmarks.goals.learners import logistic_regression, nearest_neighbour
from benchmarks.processes import ROOT, in_turns, once, show, subsieve_in
from subsieve.base.union_find import UnionFind
from subsieve.features.loading import LoadedInput
from subsieve.objectives.match_rules import match_rule_of_fields
from subsieve.plan.split_options import plan_split

_SEEDS = range(3)
_FEBRL = {"match": "words", "max_similarity": 0.4, "id_column": "rec_id"}


class _Grouped(NamedTuple):
    """A table, the options that keep its groups together, the true groups, and its label."""

    name: str
    table: pa.Table
    options: dict[str, Any]
    groups: Array
    label: str


def run(args: argparse.Namespace, data: Datasets) -> None:
    for part in (groups, chance, twinning, scores, scale):
        part(args, data)


def groups(args: argparse.Namespace, data: Datasets) -> None:
    header = ["data", "by", "groups cut", "size", "means", "worst share", "label", "seconds"]
    rows = (row for case in _grouped_tables(args) for row in _beside_scikit_learn(args, case))
    show("Five stratified folds that keep groups together", header, rows)


def _grouped_tables(args: argparse.Namespace) -> Iterator[_Grouped]:
    flights = _flights(args)
    flights = flights.filter(flights["tailnum"].is_valid())
    aircraft = judge.codes(flights["tailnum"])
    yield _Grouped("flights", flights, {"keep_together": "tailnum"}, aircraft, "late")
    loans = _read(args.more_tables, "lending_club.csv", "--more-tables")
    pairs = pc.binary_join_element_wise(loans["sub_grade"], loans["addr_state"], " ")
    loans = loans.append_column("group", pairs)
    yield _Grouped("loans", loans, {"keep_together": "group"}, judge.codes(pairs), "Class")
    febrl = _febrl(args)
    yield _Grouped("Febrl", febrl, _FEBRL, _alike_in_all_pairs(febrl), "state")


def _alike_in_all_pairs(table: pa.Table) -> Array:
    """Return the connected sets of alike records, from the full matrix of their similarities."""
    job = plan_split({"folds": 5, **_FEBRL})
    (rows,) = LoadedInput(job, table).blocks
    assert job.search.matching is not None
    rule = match_rule_of_fields(job.task, rows["limit.near"], job.search.matching.limit_for)
    forest, x = UnionFind(len(table)), rule.features(rows)
    forest.join(np.argwhere(rule.above(x, x)))
    return forest.roots()


def _beside_scikit_learn(args: argparse.Namespace, case: _Grouped) -> Iterator[list[str]]:
    labels, x = judge.codes(case.table[case.label]), judge.numbers(case.table)
    categories = judge.categories(case.table.drop_columns([case.label]))
    contenders = {
        "StratifiedGroupKFold": lambda seed: _peer(
            args, "stratified_group_k_fold", seed, labels=labels, groups=case.groups
        ),
        "subsieve": lambda seed: _ours(
            case.table, folds=5, stratify=case.label, seed=seed, **case.options
        ),
    }
    for name, contender in contenders.items():
        figures = [
            [
                judge.crossing_groups(case.groups, parts),
                100 * np.abs(np.bincount(parts) / len(parts) - 0.2).max(),
                judge.mean_error(x, parts),
                max((judge.share_error(values, parts) for values in categories), default=np.nan),
                judge.share_error(labels, parts),
                seconds,
            ]
            for parts, seconds in map(contender, _SEEDS)
        ]
        means = [*np.mean(figures, axis=0)[:-1], np.median(figures, axis=0)[-1]]
        cells = (
            f"{figure:.{digits}f}" for figure, digits in zip(means, (0, 3, 4, 2, 3, 1), strict=True)
        )
        yield [case.name, name, *cells]


def chance(args: argparse.Namespace, data: Datasets) -> None:
    header = ["rows", "pairs just above the threshold", "stated chance", "in one part", "seconds"]
    show(
        "Planted pairs in input that is hashed",
        header,
        (_planted(kind) for kind in ("texts", "vectors")),
    )


def _planted(kind: str, pairs: int = 100_000) -> list[str]:
    """Split rows of which row i and row i + `pairs` are only just alike, into 100 folds."""
    rng = np.random.default_rng(0)
    if kind == "vectors":
        first, noise = (unit(rng.standard_normal((pairs, 64), np.float32)) for _ in range(2))
        noise = unit(noise - first * np.vecdot(first, noise)[:, None])
        rows: Any = np.concatenate([first, 0.951 * first + (1 - 0.951**2) ** 0.5 * noise])
        options = {"match": "meaning"}
    else:
        # Each text has 50 runs of five words, and a pair shares 45 of them: a similarity of 0.818.
        words = rng.integers(50_000, size=(pairs, 59)).astype(str)
        rows, options = [" ".join(text[at : at + 54]) for at in (0, 5) for text in words], {}
    start = time.perf_counter()
    result = subsieve.split(rows, folds=100, **options)
    seconds, together = time.perf_counter() - start, result.parts[:pairs] == result.parts[pairs:]
    stated = result.report["matching"]["chance"]
    return [
        f"{2 * pairs:,} {kind}",
        f"{pairs:,}",
        f"{stated:.1%}",
        f"{together.mean():.2%}",
        f"{seconds:.0f}",
    ]


def twinning(args: argparse.Namespace, data: Datasets) -> None:
    header = ["data", "rows", "columns", "twinning", "subsieve", "its seconds", "our seconds"]
    tables = {
        "flights": _flights(args),
        "loans": _read(args.more_tables, "lending_club.csv", "--more-tables"),
        "Febrl": _febrl(args),
        "Ames": _read(args.more_tables, "ames.csv", "--more-tables"),
        "mammography": _read(args.more_tables, "mammography.csv", "--more-tables", header=False),
    }
    rows = (_beside_twinning(args, name, table) for name, table in tables.items())
    show("The energy distance between 80% and 20%, over a random split's", header, rows)


def _beside_twinning(args: argparse.Namespace, name: str, table: pa.Table) -> list[str]:
    """Both get the table's numeric columns, without the rows that lack a number."""
    x = judge.numbers(table)
    x = x[~np.isnan(x).any(axis=1)]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    columns = {f"x{i}": column for i, column in enumerate(x.T)}
    theirs = [_peer(args, "twinning", seed, x=x) for seed in _SEEDS]
    ours = [_ours(columns, parts={"train": 0.8, "test": 0.2}, seed=seed) for seed in _SEEDS]
    random = [np.random.default_rng(seed).permutation(len(x)) < len(x) / 5 for seed in range(10)]
    distances = judge.energy_distances(x, [*(parts == 1 for parts, _ in theirs + ours), *random])
    *ratios, baseline = (each.mean() for each in np.split(np.array(distances), [3, 6]))
    seconds = (np.median([seconds for _, seconds in runs]) for runs in (theirs, ours))
    figures = [*(f"{ratio / baseline:.3f}" for ratio in ratios), *(f"{s:.2f}" for s in seconds)]
    return [name, f"{len(x):,}", str(x.shape[1]), *figures]


def scores(args: argparse.Namespace, data: Datasets) -> None:
    """Check whether a model's score on the test part tells how it does on new rows."""
    x, labels = np.load(data.fashion_128(70_000)), data.fashion_labels()
    header = ["columns", "rows", "split", "nearest neighbour", "logistic regression"]
    rows = (
        [str(width), f"{count:,}", name, *_score_errors(x[:, :width], labels, count, test_part)]
        for width in (128, 16)
        for count in (2000, 10_000)
        for name, test_part in (("random", _random_test_part), ("subsieve", _our_test_part))
    )
    show("Accuracy on the test part less accuracy on new rows, in points", header, rows)


def _score_errors(
    x: Array, labels: Array, count: int, test_part: Callable[[Array, Array, int], Array]
) -> list[str]:
    """Split 20 draws of `count` rows, and return each learner's mean error and its deviation."""
    errors = []
    for seed in range(20):
        order = np.random.default_rng(seed).permutation(len(x))
        drawn, new = order[:count], order[-20_000:]
        is_test = test_part(x[drawn], labels[drawn], seed)
        train, judged = drawn[~is_test], np.concatenate([drawn[is_test], new])
        right = np.array(
            [
                learner(x[train], labels[train], x[judged]) == labels[judged]
                for learner in (nearest_neighbour, logistic_regression)
            ]
        )
        errors.append(right[:, : -len(new)].mean(axis=1) - right[:, -len(new) :].mean(axis=1))
    return [f"{each.mean():+.1f} ± {each.std(ddof=1):.1f}" for each in 100 * np.array(errors).T]


def _random_test_part(x: Array, labels: Array, seed: int) -> Array:
    return np.arange(len(x)) < len(x) / 5  # the rows are already in a random order


def _our_test_part(x: Array, labels: Array, seed: int) -> Array:
    return _ours(x, parts={"train": 0.8, "test": 0.2}, stratify=labels, seed=seed)[0] == 1


def scale(args: argparse.Namespace, data: Datasets) -> None:
    small, large = (_visits(args.work, rows // args.shrink) for rows in (10**6, 10**7))
    split = ["--parts", "train=80%,test=20%", "--keep-together", "patient", "--stratify", "outcome"]
    commands = {
        "--goal sample --k 20%, a million rows": [
            "select",
            small,
            "--goal",
            "sample",
            "--k",
            "20%",
        ],
        "split, a million rows": ["split", small, *split],
        "split, ten million rows": ["split", large, *split],
    }
    runs = {
        name: lambda words=words, at=at: once(  # type: ignore[misc]
            subsieve_in(ROOT, [*words, f"--output={args.work}/scale-{at}/"])
        )
        for at, (name, words) in enumerate(commands.items())
    }
    costs = in_turns(runs, args.repeat, 60)
    million = costs["split, a million rows"]
    rows = (
        [n, cost.time(), cost.over(million), f"{cost.gigabytes:.2f}"] for n, cost in costs.items()
    )
    show("Ten rows for each patient", ["job", "seconds", "× time", "peak GB"], rows)


def _visits(folder: Path, rows: int) -> Path:
    """Write a table of ten numbers, two categories and a label, with ten rows per patient."""
    path, rng = folder / f"visits-{rows}.parquet", np.random.default_rng(0)
    if not path.exists():
        patient = rng.integers(rows // 10, size=rows)
        x = rng.standard_normal((10, rows // 10), np.float32)[:, patient]
        x += rng.standard_normal(x.shape, np.float32)
        columns = {
            "patient": patient,
            **{f"x{i}": np.exp(c) if i % 2 else c for i, c in enumerate(x)},
        }
        wards = pa.array([f"ward {letter}" for letter in "ABCDEFGHIJKLMNOPQRST"])
        columns["ward"] = wards.take(rng.zipf(1.5, rows // 10)[patient] % 20)
        columns["shift"] = pa.array(["day", "evening", "night"]).take(rng.integers(3, size=rows))
        columns["outcome"] = x[0] + x[1] > 2.5
        pq.write_table(pa.table(columns), path, row_group_size=100_000)
    return path


def _ours(rows: Any, **options: Any) -> tuple[Array, float]:
    """Return the index of each row's part, and the seconds that the call took."""
    start = time.perf_counter()
    result = subsieve.split(rows, **options)
    seconds = time.perf_counter() - start
    return np.asarray(pc.index_in(result.parts, pa.array(result.names))), seconds


def _peer(args: argparse.Namespace, name: str, seed: int, **arrays: Any) -> tuple[Array, float]:
    """Return the index of each row's part, and the seconds that the peer's call took."""
    source, target = args.work / "split-input.npz", args.work / "split-output.npz"
    np.savez(source, **arrays)
    script = Path(__file__).with_name("split_peers.py")
    subprocess.run([args.peers_python, "-P", script, name, source, target, str(seed)], check=True)
    with np.load(target) as result:
        return result["parts"].astype(np.int64), float(result["seconds"])


def _read(folder: Path | None, name: str, flag: str, header: bool = True) -> pa.Table:
    if folder is None:
        raise SystemExit(f"this suite needs {flag}")
    return pyarrow.csv.read_csv(
        folder / name,
        pyarrow.csv.ReadOptions(autogenerate_column_names=not header),
        convert_options=pyarrow.csv.ConvertOptions(strings_can_be_null=True),
    )


def _flights(args: argparse.Namespace) -> pa.Table:
    flights = _read(args.flights, "flights.csv", "--flights")
    return flights.append_column("late", pc.greater(flights["arr_delay"], 15).fill_null(False))


def _febrl(args: argparse.Namespace) -> pa.Table:
    """Read Febrl's records, whose cells start with a space, and give its numbers their type."""
    if args.febrl is None:
        raise SystemExit("this suite needs --febrl")
    text = (args.febrl / "dataset3.csv").read_bytes().replace(b", ", b",")
    options = pyarrow.csv.ConvertOptions(strings_can_be_null=True)
    return pyarrow.csv.read_csv(pa.BufferReader(text), convert_options=options)
