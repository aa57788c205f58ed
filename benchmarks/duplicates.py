"""De-duplication: how much it finds, what it drops in error, and how it grows."""

import argparse
import itertools
import sysconfig
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import subsieve
from benchmarks.contenders import Array, read
from benchmarks.datasets import Datasets, unit
from benchmarks.processes import Call, Subsieve, in_turns, interleaved, measure, once, show

_RECORDS_LIMIT = 0.4  # as the recipe has it
_FILLERS = 20_000
_SPELL = 40  # seconds of the long run between two short ones


def run(args: argparse.Namespace, data: Datasets) -> None:
    for part in (words, documents, records, templates, crowds, million, growth, assignments):
        part(args, data)


def words(args: argparse.Namespace, data: Datasets) -> None:
    """Python's own library, each file also with some of its lines left out, against plain sets."""
    root, rng = Path(sysconfig.get_path("stdlib")), np.random.default_rng(0)
    paths = sorted(p for p in root.rglob("*.py") if "site-packages" not in p.parts)
    files = [path.read_text(errors="replace") for path in paths]
    thinned = [
        "\n".join(line for line in text.splitlines() if rng.random() > share)
        for text, share in zip(files, rng.uniform(0, 0.12, len(files)), strict=True)
    ]
    header = ["files", "search", "kept", "dropped in error", "pairs at 0.9", "found, %"]
    jobs = [(files, 0), (files + thinned, 0), (files + thinned, _FILLERS)]
    show("The standard library, by words", header, itertools.starmap(_against_sets, jobs))


def _against_sets(texts: list[str], fillers: int) -> list[str]:
    """The `fillers` are like no other text, and make the input too large for all pairs."""
    picked = subsieve.select([*texts, *map(str, range(10**9, 10**9 + fillers))], goal="distinct")
    similar, kept = _jaccards(texts), np.isin(np.arange(len(texts)), picked.indices)
    wrong = np.count_nonzero(similar[~kept][:, kept].max(axis=1) <= 0.8)
    a, b = np.nonzero(np.triu(similar >= 0.9, 1))
    search = "all pairs" if picked.report["duplicates"]["proved"] else "MinHash"
    counts = (f"{count:,}" for count in (kept.sum(), wrong, len(a)))
    return [f"{len(texts):,}", search, *counts, f"{100 - 100 * np.mean(kept[a] & kept[b]):.2f}"]


def _jaccards(texts: list[str]) -> Array:
    names: dict[tuple[str, ...], int] = {}
    sets = []
    for own in (text.lower().split() for text in texts):
        runs = (tuple(own[i : i + 5]) for i in range(max(len(own) - 4, 1)))
        sets.append(list({names.setdefault(each, len(names)) for each in runs}))
    sizes, columns = np.array([*map(len, sets)]), np.concatenate(sets)
    has = sp.csr_array((np.ones(len(columns)), columns, np.append(0, np.cumsum(sizes))))
    shared = (has @ has.T).toarray()
    return np.asarray(shared / (sizes[:, None] + sizes - shared))


def documents(args: argparse.Namespace, data: Datasets) -> None:
    source = data.edited_texts(200_000)
    ours = Subsieve(source, "--goal distinct --text text", args.work / "ours", as_folder=True)
    rensa = Call.of(args, "rensa", {"x": source})
    costs = in_turns({"ours": lambda: once(ours.command), "rensa": rensa}, args.repeat)
    own, theirs = costs["ours"], costs["rensa"]
    loop = float(theirs.result["loop"])
    table = [
        ["subsieve, the command", own.time(), f"{own.gigabytes:.2f}", f"{len(ours.picks):,}"],
        ["rensa, with shingling", theirs.time(), "", f"{len(theirs.result['picks']):,}"],
        ["rensa, its own calls alone", f"{loop:.1f}", "", ""],
    ]
    show("200,000 documents, by words", ["tool", "seconds", "peak GB", "kept"], table)


def records(args: argparse.Namespace, data: Datasets) -> None:
    if args.febrl is None:
        raise SystemExit("this suite needs --febrl")
    header = ["file", "X", "records", "people", "kept", "duplicates gone, %", "another's, %"]
    show("Febrl", header, _records(args))


def _records(args: argparse.Namespace) -> Iterator[list[Any]]:
    for name, limit in [(2, _RECORDS_LIMIT), *((3, x) for x in (0.3, _RECORDS_LIMIT, 0.5))]:
        source, target = args.febrl / f"dataset{name}.csv", args.work / "febrl.parquet"
        flags = f"--goal distinct --match words --max-similarity {limit} --assignments {target}"
        ours = Subsieve(source, flags, args.work / "ours")
        if failure := once(ours.command).failure:
            raise SystemExit(failure)
        people = np.array([i.split("-")[1] for i in pyarrow.csv.read_csv(source)[0].to_pylist()])
        matches = np.asarray(pq.read_table(target)["_match_row"])
        dropped, count = matches != np.arange(len(people)), len(set(people))
        gone = 1 - (len(ours.picks) - len(set(people[ours.picks]))) / (len(people) - count)
        wrong = np.mean(people[matches[dropped]] != people[dropped])
        counts = (f"{n:,}" for n in (len(people), count, len(ours.picks)))
        yield [source.stem, limit, *counts, f"{100 * gone:.1f}", f"{100 * wrong:.2f}"]


def templates(args: argparse.Namespace, data: Datasets) -> None:
    """Texts that share most of their wording, where nearly every pair is close to the limit."""
    cases = {
        "product titles": (_product_titles, (3_000, 30_000, 300_000)),
        "a shared prompt, with --against": (_shared_prompt, (600, 6_000, 60_000)),
    }
    table = []
    for name, (make, sizes) in cases.items():
        subsieve.select(**make(100))  # loads the compiled loops, which is not timed
        before = None
        for rows in sizes:
            given, start = make(rows), time.process_time()
            picked = subsieve.select(**given)
            seconds = time.process_time() - start
            times = f"{seconds / before:.1f}" if before else ""
            table.append(
                [name, f"{rows:,}", f"{seconds:.2f}", times, f"{len(picked):,}", _warnings(picked)]
            )
            before = seconds
    header = ["texts", "rows", "CPU seconds", "× time", "kept", "warnings"]
    show("Templated text, by words", header, table)


def _product_titles(rows: int) -> dict[str, Any]:
    """Return the arguments of `select` that de-duplicate titles which differ only in numbers."""
    numbers = np.random.default_rng(0).integers((20, 20, 1, 0), (120, 240, 13, 10**6), (rows, 4))
    titles = [
        f"Solid oak wall shelf with brackets, {depth} by {width} cm, set of {count}, no. {item:06}"
        for depth, width, count, item in numbers.tolist()
    ]
    return {"data": {"title": titles}, "goal": "distinct", "match": "words"}


def _shared_prompt(rows: int) -> dict[str, Any]:
    """Return the arguments of `select` for an input and a test set that share one long prompt.

    The requests after the prompt vary in length, so that only some rows are leaks.
    """
    rng, prompt = np.random.default_rng(0), " ".join(f"rule{i}" for i in range(120))
    requests = (rng.integers(50_000, size=length) for length in rng.integers(5, 35, 2 * rows))
    texts = [f"{prompt} {' '.join(map(str, words))}" for words in requests]
    return {"data": texts[:rows], "against": texts[rows:], "match": "words"}


def crowds(args: argparse.Namespace, data: Datasets) -> None:
    header = ["cosines in the cluster", "kept", "exactly", "off by, %", "warnings"]
    show("80% of 300,000 × 128 in one cluster", header, map(_one_cluster, (0.99, 0.95, 0.93)))
    header = ["rows", "found, %", "stated, %", "warnings"]
    show("Pairs just above 0.95 in a narrow cone", header, map(_narrow_cone, (50_000, 300_000)))


def _one_cluster(cosine: float) -> list[Any]:
    rng = np.random.default_rng(0)
    x = unit(rng.standard_normal((300_000, 128), np.float32))
    inside = rng.random(len(x)) < 0.8
    x[inside] = unit(
        cosine**0.5 * unit(np.ones((1, 128), np.float32)) + (1 - cosine) ** 0.5 * x[inside]
    )
    picked, exact = subsieve.select(x, goal="distinct"), _count_one_by_one(x, 0.95)
    off = f"{100 * (len(picked) / exact - 1):.3f}"
    return [cosine, f"{len(picked):,}", f"{exact:,}", off, _warnings(picked)]


def _count_one_by_one(x: Array, limit: float) -> int:
    kept, count = np.empty_like(x), 0
    for block in np.array_split(x, len(x) // 1000):
        rest = block[(block @ kept[:count].T).max(axis=1, initial=-1) <= limit]
        start = count
        for row in rest:
            if (kept[start:count] @ row).max(initial=-1) <= limit:
                kept[count], count = row, count + 1
    return count


def _narrow_cone(rows: int) -> list[Any]:
    """Random rows are at a cosine of about 0.8, as e5's are."""
    rng, pairs, near = np.random.default_rng(0), rows // 10, 0.9502
    x = unit(rng.standard_normal((rows, 128), np.float32))
    x = unit(0.8**0.5 * x[-1] + 0.2**0.5 * x)
    aside = rng.standard_normal((pairs, 128), np.float32)
    aside = unit(aside - x[:pairs] * np.vecdot(aside, x[:pairs])[:, None])
    x[-pairs:] = near * x[:pairs] + (1 - near**2) ** 0.5 * aside
    picked = subsieve.select(x, goal="distinct")
    found = 1 - np.count_nonzero(picked.indices >= rows - pairs) / pairs
    stated = picked.report["duplicates"]["chance"]
    return [f"{rows:,}", f"{100 * found:.1f}", f"{100 * stated:.1f}", _warnings(picked)]


def _warnings(picked: subsieve.Selection) -> str:
    return ", ".join(each["code"] for each in picked.report["warnings"])


def _judged(kept: Array, rows: int) -> list[str]:
    """Of `planted_copies`: the share of the copies that were dropped, and the originals lost."""
    originals = np.count_nonzero(kept < rows // 2)
    return [f"{100 - 200 * (len(kept) - originals) / rows:.3f}", f"{rows // 2 - originals:,}"]


def million(args: argparse.Namespace, data: Datasets) -> None:
    source, flags = data.planted_copies(10**6), "--max-similarity 0.95"
    given = {"x": read(source), "max_similarity": 0.95}
    ways = {name: Call.of(args, name, given) for name in ("subsieve", "SemDeDup's method")}
    table = [
        [f"{name}, in memory", cost.time(), "", *_judged(cost.result["picks"], 10**6)]
        for name, cost in in_turns(ways, args.repeat).items()
    ]
    runs = {
        "subsieve, the command": Subsieve(source, flags, args.work / "ours", True),
        "with --assignments": Subsieve(
            source, f"{flags} --assignments {args.work}/assigned/", args.work / "more", True
        ),
    }
    runs |= (
        {"other": Subsieve(source, flags, args.work / "other", True, args.other)}
        if args.other
        else {}
    )
    for name, cost in measure(
        {name: each.command for name, each in runs.items()}, args.repeat
    ).items():
        table.append(
            [name, cost.time(), f"{cost.gigabytes:.2f}", *_judged(runs[name].picks, 10**6)]
        )
    header = ["tool", "seconds", "peak GB", "copies dropped, %", "originals lost"]
    show("A million rows, half of them copies", header, table)


def growth(args: argparse.Namespace, data: Datasets) -> None:
    runs = {
        rows: Subsieve(data.planted_copies(rows), "--goal distinct", args.work / f"n{rows}", True)
        for rows in (5_000_000, 500_000)
    }
    long, short = interleaved(*(each.command for each in runs.values()), spell=_SPELL)  # type: ignore[misc]
    if failure := long.failure or short.failure:
        raise SystemExit(failure)
    table = []
    for rows, cost in ((500_000, short), (5_000_000, long)):
        memory = f"{cost.gigabytes:.2f}", f"{cost.gigabytes / short.gigabytes:.2f}"
        table.append(
            [f"{rows:,}", cost.time(), cost.over(short), *memory, *_judged(runs[rows].picks, rows)]
        )
    header = [
        "rows",
        "seconds",
        "× time",
        "peak GB",
        "× memory",
        "copies dropped, %",
        "originals lost",
    ]
    show("From 500,000 to 5,000,000 rows", header, table)


def assignments(args: argparse.Namespace, data: Datasets) -> None:
    header = [
        "k",
        "partitions",
        "rows with their nearest pick, %",
        "largest error",
        "counts are weights",
    ]
    x = np.load(data.fashion_128(60_000))
    show("Assignments on Fashion-128", header, (_assigned(x, k) for k in (100, 6000)))


def _assigned(x: Array, k: int) -> list[Any]:
    picked = subsieve.select(x, k, goal="representative", assignments=True)
    assert picked.assignments is not None
    ranks, stated = (np.asarray(picked.assignments[name]) for name in ("_match_rank", "_distance"))
    blocks = np.array_split(x, 60)
    least = np.concatenate([cdist(b, x[picked.indices], "cosine").min(axis=1) for b in blocks])
    own = 1 - np.vecdot(x, x[picked.indices[ranks - 1]])
    figures = f"{100 * np.mean(own <= least + 1e-6):.2f}", f"{np.abs(stated - own).max():.0e}"
    agree = np.array_equal(np.bincount(ranks)[1:], picked.weights)  # type: ignore[arg-type]
    return [f"{k:,}", picked.report["partitions"], *figures, "yes" if agree else "no"]
