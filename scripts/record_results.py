"""Record what subsieve returns on a fixed set of cases, and compare two such recordings.

Use this script to show that a refactoring changes no picks and no reports. Record once with the
old checkout and once with the new checkout, and then compare the two files:

    PYTHONPATH=../old python scripts/record_results.py record old.json
    PYTHONPATH=. python scripts/record_results.py record new.json --only memory/
    python scripts/record_results.py compare old.json new.json

The script imports subsieve from PYTHONPATH, uses only the public API, and makes its own seeded
data. Numbers are compared exactly, so make both recordings on the same machine.

A case is named `entry point/goal or objective/variant`, such as `memory/training/partitions`.
These are the first parts of the names:

    memory      `select` on data in memory
    files       `select` on files
    stream      `Stream`
    beam        `SelectSubset` and `SelectSubsetPerKey`
    stages      the public stages, chained by hand
    command     `subsieve select`
    score       `subsieve score`
    page        the HTML report
    pairing     each goal, or no goal, beside an objective that is given by name
    refused     options that conflict, most of which end in an error message
"""

import argparse
import contextlib
import functools
import hashlib
import io
import json
import os
import pickle
import re
import shlex
import string
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

Options = dict[str, Any]
Record = dict[str, Any]
Case = tuple[str, Callable[[], Record]]

SMALL_ROWS = 400
LARGE_ROWS = 9_000  # Above 8,192 rows, a job works on samples and a stream outgrows its buffer.
HASHED_ROWS = 17_000  # Above 16,384 texts, duplicates are found by hashing.
DIFFERENCES_SHOWN = 8  # `compare` prints at most this many fields of each case.


# The data


def make_vectors(count: int, seed: int) -> pa.Table:
    """Return clustered vectors, some of them copies, with a column for each option."""
    rng = np.random.default_rng(seed)
    centres = np.random.default_rng(0).normal(size=(12, 12))
    cluster = rng.integers(12, size=count)
    vectors = centres[cluster] + 0.7 * rng.normal(size=(count, 12))
    vectors[10::20] = vectors[9::20] + 0.02 * rng.normal(size=vectors[9::20].shape)
    vectors[15::40] = vectors[14::40]
    label = np.where(rng.random(count) < 0.05, rng.integers(3, size=count), cluster % 3)
    return pa.table(
        {
            "id": np.arange(count) + 100_000 * seed,
            "v": vectors.tolist(),
            "label": np.array(["cat", "dog", "fox"])[label],
            "score": rng.random(count),
            "cost": rng.integers(1, 9, size=count),
            "weight": rng.integers(0, 4, size=count) / 2,
            "lang": rng.choice(["de", "en", "fr"], size=count, p=[0.2, 0.7, 0.1]),
            "shop": np.where(np.arange(count) % 25 == 0, "north", "south"),
            "tags": [[f"t{tag}" for tag in row] for row in rng.integers(150, size=(count, 4))],
        }
    )


def make_raw_table(count: int, seed: int) -> pa.Table:
    """Return a table of numbers on different scales, with categories, gaps and repeated rows."""
    rng = np.random.default_rng(seed)
    age = rng.integers(18, 80, size=count)
    table = pa.table(
        {
            "age": age,
            "income": pa.array(rng.lognormal(10, 0.5, count).round(), mask=rng.random(count) < 0.1),
            "score": rng.random(count).round(3),
            "city": pa.array(
                rng.choice(["Bonn", "Lyon", "Oslo", "Pisa"], count), mask=rng.random(count) < 0.05
            ),
            "label": np.where(age + rng.normal(0, 8, count) > 50, "stays", "leaves"),
        }
    )
    order = np.arange(count)
    order[7::15] = order[6::15][: len(order[7::15])]
    return table.take(order).add_column(0, "id", pa.array(np.arange(count)))


def make_texts(count: int, seed: int) -> pa.Table:
    """Return texts on three topics. Some are copies, and some differ only in their last word."""
    rng = np.random.default_rng(seed)
    words = ["".join(rng.choice(list(string.ascii_lowercase), 5)) for _ in range(600)]
    topic = rng.integers(3, size=count)
    chosen = 150 * topic[:, None] + rng.integers(300, size=(count, 20))
    texts = [" ".join(words[word] for word in row) for row in chosen]
    for row in range(5, count, 10):
        texts[row] = texts[row - 1] + (" again" if row % 20 == 5 else "")
    return pa.table({"text": texts, "label": topic, "score": rng.random(count)})


def make_edges() -> pa.Table:
    """Return a random weighted graph as a list of edges."""
    rng = np.random.default_rng(6)
    source, target = rng.integers(120, size=(2, 600))
    return pa.table({"source": source, "target": target, "weight": rng.integers(1, 5, size=600)})


def count_letters(texts: list[str]) -> list[list[float]]:
    """Embed each text as its centred letter counts. This function stands in for a model."""
    return [[text.count(c) - len(text) / 31 for c in string.ascii_lowercase] for text in texts]


TABLES: dict[str, Callable[[], pa.Table]] = {
    "tiny": lambda: table("small").slice(0, 60),
    "small": lambda: make_vectors(SMALL_ROWS, 1),
    "large": lambda: make_vectors(LARGE_ROWS, 2),
    "others": lambda: make_vectors(40, 3),
    "earlier": lambda: table("small").slice(20, 5),
    "held-out": lambda: pa.concat_tables([table("small")[:30], table("large")[:30]]),
    "raw": lambda: make_raw_table(SMALL_ROWS, 4),
    "raw-large": lambda: make_raw_table(LARGE_ROWS, 4),
    "texts": lambda: make_texts(300, 5),
    "texts-held-out": lambda: table("texts").slice(0, 25),
    "texts-large": lambda: make_texts(HASHED_ROWS, 5),
    "edges": make_edges,
}


@functools.cache
def table(name: str) -> pa.Table:
    """Return one of `TABLES`."""
    return TABLES[name]()


def file_of(name: str) -> str:
    """Write one of `TABLES` into the working folder, and return the name of the file."""
    path = f"{name}.csv" if name.startswith("raw") else f"{name}.parquet"
    if not os.path.exists(path):
        if path.endswith(".csv"):
            pyarrow.csv.write_csv(table(name), path)
        else:
            pq.write_table(table(name), path, row_group_size=4_000)
    return path


# The entry points. Each takes the options of `select`, in which `data` and the options in
# `ROW_OPTIONS` are names from `TABLES`.

ROW_OPTIONS = ("initial", "against", "like", "reference")


def loaded(options: Options, load: Callable[[str], Any]) -> tuple[Any, Options]:
    """Return the data and the other options, with `load` applied to each name of a table."""
    others = {key: load(value) if key in ROW_OPTIONS else value for key, value in options.items()}
    return load(others.pop("data")), others


def describe_table(rows: pa.Table) -> Record:
    """Return the columns that subsieve added in full, and a digest of the other columns."""
    added = [name for name in rows.column_names if name.startswith("_") or name == "node"]
    carried = repr(rows.drop_columns(added).to_pydict())
    return {
        "schema": [f"{field.name}: {field.type}" for field in rows.schema],
        "carried": hashlib.sha256(carried.encode()).hexdigest()[:16],
        **rows.select(added).to_pydict(),
    }


def describe_selection(picked: Any) -> Record:
    """Return everything that a `Selection` holds."""
    return {
        "indices": picked.indices,
        "gains": picked.gains,
        "weights": picked.weights,
        "rows": describe_table(picked.rows),
        "assignments": None if picked.assignments is None else describe_table(picked.assignments),
        "report": picked.report,
        "summary": repr(picked).splitlines(),
    }


def run_in_memory(options: Options) -> Record:
    from subsieve import select

    data, others = loaded(options, table)
    return describe_selection(select(data, **others))


def run_on_files(options: Options) -> Record:
    from subsieve import select

    path, others = loaded(options, file_of)
    return describe_selection(select(path, **others))


def run_stream(options: Options) -> Record:
    from subsieve import Stream

    data, others = loaded(options, table)
    stream = Stream(**others)
    step = len(data) // 3 + 1
    for start in range(0, len(data), step):
        stream.add(data.slice(start, step))
    return describe_selection(stream.result())


def run_page(options: Options) -> Record:
    """Return the HTML report, split at its tags so that `compare` can show what differs."""
    run_in_memory(options | {"report": "page.html"})
    return {"page": re.split(r"(?=<[a-z])", Path("page.html").read_text(encoding="utf-8"))}


def save_element(element: Any, path: str) -> None:
    with open(path, "ab") as file:
        file.write(pickle.dumps(element))


def collect(pipeline: Any, outputs: Mapping[str, Any]) -> Record:
    """Run a pipeline, and return the sorted elements of each output and subsieve's counters."""
    import apache_beam as beam

    with tempfile.TemporaryDirectory() as folder:
        for name, output in outputs.items():
            Path(folder, name).touch()
            output | f"Save {name}" >> beam.Map(save_element, os.path.join(folder, name))
        result = pipeline.run()
        result.wait_until_finish()
        record: Record = {}
        for name in outputs:
            saved, elements = Path(folder, name).read_bytes(), []
            file = io.BytesIO(saved)
            while file.tell() < len(saved):
                elements.append(without_vectors(pickle.load(file)))
            record[name] = sorted(elements, key=repr)
    counters: dict[str, int] = {}
    for counter in result.metrics().query()["counters"]:
        metric = counter.key.metric
        if metric.namespace == "subsieve":
            counters[metric.name] = counters.get(metric.name, 0) + counter.committed
    return record | {"counters": dict(sorted(counters.items()))}


def without_vectors(element: Any) -> Any:
    """Leave the long columns out of the rows in an element, to keep the recording small."""
    if isinstance(element, tuple):
        return [without_vectors(part) for part in element]
    if isinstance(element, dict):
        return {key: value for key, value in element.items() if key not in ("v", "tags")}
    return element


def run_transform(options: Options) -> Record:
    """Run `SelectSubset`. `group_by` asks for keys, and `window` for windows of so many rows."""
    import apache_beam as beam

    from subsieve.beam import SelectSubset, SelectSubsetPerKey

    rows, others = loaded(options, lambda name: table(name).to_pylist())
    key, window = others.pop("group_by", None), others.pop("window", None)
    pipeline = beam.Pipeline("FnApiRunner")
    if key:
        pairs = [(row[key], row) for row in rows]
        picks = pipeline | beam.Create(pairs, reshuffle=False) | SelectSubsetPerKey(**others)
    elif window:
        picks = (
            pipeline
            | beam.Create(enumerate(rows), reshuffle=False)
            | beam.MapTuple(lambda number, row: beam.window.TimestampedValue(row, number))
            | beam.WindowInto(beam.window.FixedWindows(window))
            | SelectSubset(**others)
        )
    else:
        picks = pipeline | beam.Create(rows, reshuffle=False) | SelectSubset(**others)
    outputs = {"picks": picks, "ranked": picks.ranked, "report": picks.report}
    if others.get("goal") == "representative" or others.get("weights"):
        outputs["weighted"] = picks.weighted
    if others.get("assignments"):
        outputs["assigned"] = picks.assigned
    return collect(pipeline, outputs)


def run_stages(options: Options) -> Record:
    import apache_beam as beam

    import subsieve.beam as t

    rows, others = loaded(options, lambda name: table(name).to_pylist())
    job = t.plan(**others)
    pipeline = beam.Pipeline("FnApiRunner")
    shards = pipeline | beam.Create(rows, reshuffle=False) | t.ToShards(job)
    flow = {"shards": shards | t.GroupEdges(job) if options["data"] == "edges" else shards}
    sieving = [t.Singletons, t.Prime, t.FanOut, t.RunSieves, t.PickBest]
    for stage in (t.Summarize, *([] if others.get("goal") == "distinct" else sieving), t.ToRows):
        flow |= flow | stage(job)
    names = ("picks", "ranked", "weighted", "report")
    return collect(pipeline, {name: flow[name] for name in names})


def as_flags(options: Options) -> list[str]:
    """Return the command's arguments for the options of `select`."""
    path, others = loaded(options, file_of)
    words = [path]
    for name, value in others.items():
        flag = name.replace("_", "-")
        if name == "assignments":
            words += ["--assignments", "assignments.parquet"]
        elif isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif callable(value):
            words += [f"--{flag}", f"{value.__module__}:{value.__name__}"]
        else:
            words += [f"--{flag}", str(value)]
    return words


def call_command(words: Sequence[str]) -> Record:
    """Run the command in this process, and return what it printed and what it wrote."""
    from subsieve.command.cli import main

    outputs = [Path(name) for name in ("picks.parquet", "assignments.parquet", "report.json")]
    for path in outputs:
        path.unlink(missing_ok=True)
    stdout, stderr = io.TextIOWrapper(io.BytesIO(), write_through=True), io.StringIO()
    with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
        try:
            status: Any = main(words)
        except SystemExit as stop:
            status = stop.code
    stdout.seek(0)
    record = {
        "command": shlex.join(words),
        "status": status,
        "stdout": stdout.read().splitlines(),
        "stderr": re.sub(r"\b\d[\d.,]* ?(s|min)\b", "<time>", stderr.getvalue()).splitlines(),
    }
    for path in filter(Path.exists, outputs):
        if path.suffix == ".json":
            record[path.stem] = json.loads(path.read_text())
        else:
            record[path.stem] = describe_table(pq.read_table(path))
    return record


def run_command(options: Options) -> Record:
    outputs = ["--output", "picks.parquet", "--report", "report.json"]
    return call_command(["select", *as_flags(options), *outputs])


def run_score(options: Options) -> Record:
    """Score twelve fixed rows or nodes."""
    column = "node" if options["data"] == "edges" else "_row"
    pq.write_table(pa.table({column: np.arange(3, 110, 9)}), "subset.parquet")
    flags = as_flags({name: value for name, value in options.items() if name != "k"})
    return call_command(["score", *flags, "--subset", "subset.parquet", "--report", "report.json"])


# The cases. Each case combines a subject, which says what to pick, with a variant.

VECTORS: Options = {"data": "small", "vector": "v"}
TEXTS: Options = {"data": "texts", "text": "text"}
EMBEDDED: Options = TEXTS | {"embedder": count_letters}
BUDGET: Options = {"k": None, "budget": 60, "cost_column": "cost"}

GOALS: dict[str, Options] = {
    "representative": {"goal": "representative"},
    "sample": {"goal": "sample"},
    "training": {"goal": "training", "label": "label"},
    "diverse": {"goal": "diverse"},
    "best": {"goal": "best", "score_column": "score"},
}
SUBJECTS: dict[str, Options] = {
    **{name: VECTORS | {"k": 12} | goal for name, goal in GOALS.items()},
    "distinct": VECTORS | {"goal": "distinct"},
    "distinct-exact": TEXTS | {"goal": "distinct", "match": "exact"},
    "distinct-words": TEXTS | {"goal": "distinct"},
    **{
        name: VECTORS | {"k": 8, "objective": name}
        for name in ("graph-cut", "facility-location", "log-det", "saturated-coverage")
    },
    "utility": VECTORS | {"k": 8, "objective": "utility", "score_column": "score"},
    "targeted": VECTORS | {"k": 8, "like": "others"},
    "coverage": {"data": "small", "k": 8, "objective": "coverage", "items": "tags"},
    "feature-based": {"data": "raw", "k": 8, "objective": "feature-based", "columns": "age,score"},
    "max-cut": {"data": "edges", "k": 8, "objective": "max-cut"},
    "revenue": {"data": "edges", "k": 4, "objective": "revenue"},
    "sum": {
        "data": "small",
        "k": 8,
        "objective": "facility-location(vector=v) + 5*coverage(items=tags)",
    },
}

# A variant is a list of these changes, joined by "+". A value of None removes the option.
CHANGES: dict[str, Options] = {
    "small": {},
    "large": {"data": "large"},
    "partitions": {"partitions": 3, "k": 30},
    "auto-partitions": {"data": "large", "k": "3%"},
    "groups": {"group_by": "shop"},
    "windows": {"window": 250},
    "one-pass": {"one_pass": True},
    "workers": {"sieve_workers": 2},
    "share": {"k": "5%"},
    "seed": {"seed": 7, "id_column": "id"},
    "effort": {"effort": 2},
    "no-polish": {"polish": False},
    "rbf": {"similarity": "rbf"},
    "budget": BUDGET,
    "budget-and-k": {"budget": 40, "cost_column": "cost"},
    "balance": {"balance": "lang"},
    "balance-by-cost": BUDGET | {"balance": "lang", "balance_by": "cost", "shares": "data"},
    "max-similarity": {"max_similarity": 0.8},
    "no-k": {"k": None},
    "match": {"match": "meaning", "max_similarity": 0.85},
    "match-words": {"match": "words"},
    "against": {"against": "held-out"},
    "against-texts": {"against": "texts-held-out"},
    "only-leaks": {"goal": None, "against": "held-out"},
    "initial": {"initial": "earlier"},
    "initial-texts": {"initial": "texts-held-out"},
    "like": {"like": "others"},
    "reference": {"reference": "others"},
    "weights": {"weights": True},
    "weight-column": {"weight_column": "weight"},
    "assignments": {"assignments": True},
    "scored": {"score_column": "score"},
    "lowest": {"score_column": "score", "lower_is_better": True},
    "by-label": {"group_by": "label"},
    "raw": {"data": "raw", "vector": None, "text": None},
    "raw-large": {"data": "raw-large", "vector": None, "text": None},
    "text": EMBEDDED | {"vector": None},
    "hashed": {"data": "texts-large"},
    "low-effort": {"effort": 0.003},  # This makes a few thousand vectors enough for hashing.
}

EACH_GOAL = " ".join(GOALS)

# For each entry point, a list of (subjects, variants). Each subject runs with each variant.
PLAN: dict[str, tuple[Callable[[Options], Record], list[tuple[str, str]]]] = {
    "memory": (
        run_in_memory,
        [
            (" ".join(SUBJECTS), "small"),
            (
                EACH_GOAL,
                "large partitions auto-partitions groups one-pass large+one-pass share+seed "
                "no-polish budget balance max-similarity match against+assignments initial like "
                "reference weight-column assignments raw raw+assignments+by-label raw-large text "
                "text+match-words partitions+assignments+initial partitions+balance "
                "partitions+max-similarity groups+partitions+against",
            ),
            (
                "representative best",
                "budget-and-k balance-by-cost partitions+budget large+budget+balance "
                "large+max-similarity raw+one-pass max-similarity+no-k effort+rbf",
            ),
            ("representative sample training", "partitions+weight-column"),
            ("representative sample", "large+weight-column"),
            ("representative", "large+against+assignments"),
            ("training", "partitions+match"),
            ("best", "lowest weights+weight-column"),
            (
                "distinct",
                "assignments large+assignments large+low-effort+assignments groups+assignments "
                "against+assignments only-leaks+assignments initial+assignments scored lowest "
                "seed max-similarity raw+assignments text+assignments",
            ),
            (
                "distinct-exact distinct-words",
                "assignments hashed+assignments by-label against-texts+assignments "
                "initial-texts scored raw",
            ),
            ("graph-cut coverage log-det sum", "large groups budget+balance initial no-polish"),
            ("graph-cut", "rbf max-similarity max-similarity+no-k weights+assignments"),
            ("graph-cut facility-location sum", "reference reference+one-pass"),
            ("facility-location utility", "partitions partitions+no-polish"),
            ("log-det", "partitions"),
            ("coverage log-det max-cut feature-based", "one-pass"),
        ],
    ),
    "files": (
        run_on_files,
        [
            ("representative", "text+against-texts"),
            ("sample diverse", "raw+assignments"),
            ("training", "groups+initial"),
            ("best", "raw+one-pass"),
            ("distinct-exact", "initial-texts+assignments"),
            ("max-cut", "small"),
        ],
    ),
    "stream": (
        run_stream,
        [
            (EACH_GOAL, "small large raw text"),
            ("representative", "raw-large reference initial"),
            ("coverage log-det feature-based", "small"),
            ("coverage", "large+workers"),
            ("graph-cut", "reference+weights"),
            ("targeted", "small"),
        ],
    ),
    "beam": (
        run_transform,
        [
            ("representative", "partitions+assignments windows windows+one-pass"),
            ("sample", "raw-large"),
            ("training", "raw+assignments"),
            ("diverse", "groups one-pass"),
            ("best", "budget+balance+against"),
            ("distinct-words", "assignments"),
        ],
    ),
    "stages": (
        run_stages,
        [
            ("training distinct max-cut", "small"),
            ("representative", "partitions"),
        ],
    ),
    "command": (
        run_command,
        [
            (EACH_GOAL, "one-pass"),
            (
                "representative",
                "large+assignments large+one-pass large+groups+weight-column balance-by-cost "
                "partitions+max-similarity",
            ),
            ("sample", "large partitions+weight-column"),
            ("training", "raw-large partitions+assignments text+match-words"),
            ("diverse", "large+initial+against+assignments partitions"),
            ("best", "large+budget+balance partitions"),
            ("distinct", "large+low-effort+assignments groups+against only-leaks"),
            ("distinct-exact", "raw"),
            ("distinct-words", "hashed+against-texts+scored+assignments"),
            ("graph-cut", "large"),
            ("log-det sum", "small"),
            ("coverage max-cut", "one-pass"),
        ],
    ),
    "score": (
        run_score,
        [
            ("sample training diverse best distinct max-cut", "small"),
            ("representative", "raw-large"),
            ("facility-location", "partitions+no-k"),
        ],
    ),
    "page": (
        run_page,
        [
            (f"{EACH_GOAL} distinct-words graph-cut max-cut", "small"),
            ("representative sample", "raw"),
            ("representative", "groups partitions budget+balance+against"),
        ],
    ),
}

# Each goal runs beside each of these objectives. The options are those that the objective needs.
PAIRED_OBJECTIVES: dict[str, Options] = {
    "facility-location": {},
    "herding": {},
    "class-cover": {"label": "label"},
    "dispersion": {},
    "distinct-utility": {"score_column": "score"},
    "graph-cut": {},
    "log-det": {},
}

# Each goal runs with each of these sets of options. If a goal accepts a set, its picks are kept.
CONFLICTS: dict[str, Options] = {
    "k": {"k": 5},
    "no-k": {"k": None},
    "no-label-or-score": {"label": None, "score_column": None},
    "label": {"label": "label"},
    "label-of-amounts": {"label": "score"},
    "score-column": {"score_column": "score"},
    "lower-is-better": {"lower_is_better": True},
    "radius": {"radius": 0.5},
    "weights": {"weights": True},
    "exactly-k": {"exactly_k": True},
    "tanimoto": {"similarity": "tanimoto"},
    "precomputed": {"similarity": "precomputed"},
    "items": {"items": "tags"},
    "text-and-vector": {"text": "lang"},
    "budget": BUDGET,
    "budget-without-costs": {"budget": 10},
    "max-similarity": {"max_similarity": 0.9},
    "reference": {"reference": "others"},
    "like": {"like": "others"},
    "weight-column": {"weight_column": "weight"},
    "match-and-standardize": {"match": "exact", "standardize": True},
    "partitions-and-reference": {"partitions": 2, "reference": "others"},
    "partitions-and-offline": {"partitions": 2, "offline": "exact"},
    "one-pass-and-share": {"one_pass": True, "k": "10%"},
    "one-pass-and-budget": {"one_pass": True} | BUDGET,
    "one-pass-and-balance": {"one_pass": True, "balance": "lang"},
    "one-pass-and-against": {"one_pass": True, "against": "held-out"},
    "one-pass-and-assignments": {"one_pass": True, "assignments": True},
    "one-pass-and-weight-column": {"one_pass": True, "weight_column": "weight"},
    "one-pass-and-partitions": {"one_pass": True, "partitions": 2},
}
# The command names flags where Python names keywords, so these also run through the command.
COMMAND_CONFLICTS = ("no-label-or-score", "one-pass-and-budget", "partitions-and-reference")


def merged(*parts: Options) -> Options:
    """Merge sets of options. A later set wins, and an option whose value is None is left out."""
    options = {name: value for part in parts for name, value in part.items()}
    return {name: value for name, value in options.items() if value is not None}


def all_cases() -> Iterator[Case]:
    """Yield the name of each case, and a function that runs the case."""
    for entry_point, (run, lines) in PLAN.items():
        for subjects, variants in lines:
            for subject in subjects.split():
                for variant in variants.split():
                    options = merged(SUBJECTS[subject], *(CHANGES[c] for c in variant.split("+")))
                    yield f"{entry_point}/{subject}/{variant}", functools.partial(run, options)

    tiny = {"data": "tiny"}
    for goal in ("no-goal", *GOALS, "distinct"):
        subject = SUBJECTS.get(goal, VECTORS | {"k": 12})
        for objective, needed in PAIRED_OBJECTIVES.items():
            options = merged(subject, tiny, needed, {"objective": objective})
            yield f"pairing/{goal}/{objective}", functools.partial(run_in_memory, options)
            if goal == "training" and "label" not in needed:
                run = functools.partial(run_in_memory, merged(options, {"label": None}))
                yield f"pairing/{goal}/{objective}-without-label", run
        for name, conflict in CONFLICTS.items():
            options = merged(subject, tiny, conflict)
            yield f"refused/{goal}/{name}", functools.partial(run_in_memory, options)
            if name in COMMAND_CONFLICTS:
                yield f"refused/{goal}/{name}-as-flags", functools.partial(run_command, options)


# Recording and comparing


def as_json(value: Any) -> Any:
    """Convert a NumPy value for `json.dumps`, and refuse any other unknown type."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"cannot record a {type(value).__name__}")


def run_case(run: Callable[[], Record]) -> Any:
    """Return a case's results or its exception, without the path of the working folder."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = run()
    except Exception as error:
        result = {"error": type(error).__name__, "message": str(error)}
    return json.loads(json.dumps(result, default=as_json).replace(os.getcwd(), "<folder>"))


def record(path: Path, only: Sequence[str], verbose: bool) -> int:
    """Run the cases whose names contain one of `only`, or else all cases, and write the results."""
    import subsieve

    print(f"Recording the package in {Path(subsieve.__file__).parent}.")
    results, started = {}, time.process_time()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, run in all_cases():
            if only and not any(part in name for part in only):
                continue
            before = time.process_time()
            results[name] = run_case(run)
            if verbose:
                seconds, error = time.process_time() - before, results[name].get("error", "")
                print(f"{seconds:6.2f} s  {name}  {error}", flush=True)
    path.write_text(json.dumps(results))
    errors = sum("error" in result or bool(result.get("status")) for result in results.values())
    seconds = time.process_time() - started
    print(f"Recorded {len(results)} cases in {seconds:.0f} CPU seconds. {errors} end in an error.")
    return 0 if results else 2


def differences(old: Any, new: Any, path: str = "") -> Iterator[str]:
    """Yield a line for each field that differs. The order of keys and the types count too."""
    if isinstance(old, dict) and isinstance(new, dict):
        yield from (f"{path}.{key}: only in the first file" for key in old if key not in new)
        yield from (f"{path}.{key}: only in the second file" for key in new if key not in old)
        shared = [key for key in old if key in new]
        if shared != [key for key in new if key in old]:
            yield f"{path}: the keys are in another order"
        for key in shared:
            yield from differences(old[key], new[key], f"{path}.{key}")
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{path}: {len(old)} items became {len(new)}"
        pairs = enumerate(zip(old, new, strict=False))
        changed = [index for index, (a, b) in pairs if repr(a) != repr(b)]
        if changed:
            yield from differences(old[changed[0]], new[changed[0]], f"{path}[{changed[0]}]")
        if len(changed) > 1:
            yield f"{path}: {len(changed) - 1} later items differ too"
    elif repr(old) != repr(new):
        yield f"{path}: {old!r:.300} became {new!r:.300}"


def compare(first: Path, second: Path) -> int:
    """Print the cases that differ between two recordings. Return 1 if there are any."""
    old, new = json.loads(first.read_text()), json.loads(second.read_text())
    shared = [name for name in old if name in new]
    differing = 0
    for name in shared:
        if lines := list(differences(old[name], new[name])):
            differing += 1
            print(name)
            for line in lines[:DIFFERENCES_SHOWN]:
                print(f"    {line.removeprefix('.')}")
            if len(lines) > DIFFERENCES_SHOWN:
                print(f"    and {len(lines) - DIFFERENCES_SHOWN} more")
    print(
        f"Compared the {len(shared)} cases that are in both files, of {len(old)} and {len(new)}. "
        f"{differing} differ."
    )
    return 2 if not shared else int(differing > 0)


def main() -> int:
    """Return 0 on success, 1 if cases differ, and 2 if there was no case to record or compare."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True)
    recording = commands.add_parser("record", help="run the cases and write their results")
    recording.add_argument("output", type=Path, metavar="OUT.json")
    recording.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="SUBSTRING",
        help="run only the cases whose names contain this text; may be repeated",
    )
    recording.add_argument("--verbose", action="store_true", help="print each case's CPU time")
    comparing = commands.add_parser("compare", help="print the cases that differ")
    comparing.add_argument("first", type=Path, metavar="A.json")
    comparing.add_argument("second", type=Path, metavar="B.json")
    arguments = parser.parse_args()
    if arguments.command == "record":
        return record(arguments.output, arguments.only, arguments.verbose)
    return compare(arguments.first, arguments.second)


if __name__ == "__main__":
    sys.exit(main())
