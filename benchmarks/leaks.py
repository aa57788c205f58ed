"""Test items inside documents: how many are found, what is flagged in error, and how fast.

The suite also times de-duplication beside DataTrove, because that uses the same documents.
"""

import argparse
import dataclasses
import functools
import json
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from benchmarks import leak_data, leak_peers
from benchmarks.datasets import Datasets
from benchmarks.processes import Cost, Subsieve, in_turns, once, show

_LIMITS = (0.6, 0.7, 0.8)
_CONTAINED = "--against-text question --against-match contained"
_ITEMS = 100_000
_MEGABYTES = (100, 1000)


def run(args: argparse.Namespace, data: Datasets) -> None:
    for part in (planted, scale, datatrove):
        part(args, data)


def planted(args: argparse.Namespace, data: Datasets) -> None:
    """Plant GSM8K's test questions in long documents and in chats, and count the flagged rows."""
    _require(args, "gsm8k", "kernel_docs")
    folder, documents = data.folder / "leaks", leak_data.kernel_documents(args.kernel_docs)
    test, train = (
        leak_data.gsm8k_problems(args.gsm8k, split)[:: args.shrink] for split in ("test", "train")
    )
    planter = leak_data.Planter(documents)
    with_leaks, chats = planter.documents(test), [planter.chat(problem) for problem in test]
    without_leaks = {
        "clean documents": documents[:: args.shrink],
        "training questions": [problem["question"] for problem in train],
    }
    groups = with_leaks | without_leaks
    kinds = np.array([kind for kind, texts in groups.items() for _ in texts])
    corpus = leak_data.write_corpus(
        folder / "planted", "text", (text for texts in groups.values() for text in texts)
    )
    chat_corpus = leak_data.write_corpus(folder / "chats", "messages", chats)
    # decontaminate reads only strings, so it gets each chat as its turns, one after another.
    flat_chats = ("\n".join(map("{role}: {content}".format_map, chat)) for chat in chats)
    flat_corpus = leak_data.write_corpus(folder / "flat-chats", "text", flat_chats)
    items = leak_data.write_items(folder / "gsm8k", (problem["question"] for problem in test))
    questions = leak_data.write_lines(
        folder / "questions.jsonl", ({"question": problem["question"]} for problem in test)
    )

    def counts(name: str, in_texts: Cost, in_chats: Cost) -> list[str]:
        if failure := in_texts.failure or in_chats.failure:
            return [name, f"failed: {failure}"]
        flagged = kinds[in_texts.result["dropped"]].tolist()
        found = [*map(flagged.count, with_leaks), len(in_chats.result["dropped"])]
        return [name, *(f"{n:,}" for n in (*found, *map(flagged.count, without_leaks)))]

    def table() -> Iterator[list[str]]:
        sizes = (*map(len, with_leaks.values()), len(chats), *map(len, without_leaks.values()))
        yield ["all rows", *(f"{size:,}" for size in sizes)]
        ways = {
            f"`contained`, {limit}": f"--against {items} {_CONTAINED} --against-limit {limit}"
            for limit in _LIMITS
        }
        for name, flags in (ways | {"`words`": f"--against {questions}"}).items():
            in_texts = _drop_leaks(args, corpus, len(kinds), f"--text text {flags}")
            in_chats = _drop_leaks(args, chat_corpus, len(chats), f"--text messages {flags}")
            yield counts(name, in_texts, in_chats)
        in_texts, in_chats = (_decontaminate(args, each, items) for each in (corpus, flat_corpus))
        yield counts(_named("decontaminate", in_texts), in_texts, in_chats)

    header = ["method", *with_leaks, "in a chat turn", *without_leaks]
    show("Rows flagged for GSM8K's test questions", header, table())


def scale(args: argparse.Namespace, data: Datasets) -> None:
    """Time the removal of leaks from a corpus, and from one that is ten times as large."""
    _require(args, "kernel_docs")
    header = ["MB", "tool", "seconds", "× decontaminate", "× smaller corpus", "peak GB"]
    header += ["planted", "found", "others dropped"]
    show(f"{_ITEMS // args.shrink:,} test items", header, _scale_rows(args, data))


def _scale_rows(args: argparse.Namespace, data: Datasets) -> Iterator[list[str]]:
    smaller: list[Cost] = []
    for megabytes in _MEGABYTES:
        made = leak_data.generated(
            data.folder / "leaks",
            args.kernel_docs,
            _ITEMS // args.shrink,
            max(megabytes // args.shrink, 1),
        )
        flags = f"--text text --against {made.items} {_CONTAINED}"
        runs = {
            "ours": functools.partial(_drop_leaks, args, made.corpus, made.rows, flags),
            "theirs": functools.partial(_decontaminate, args, made.corpus, made.items),
        }
        ours, theirs = in_turns(runs, args.repeat).values()
        search_seconds = theirs.seconds - theirs.result.get("writing_seconds", 0)
        costs = {
            "subsieve": ours,
            _named("decontaminate", theirs): theirs,
            "the same, before it writes": dataclasses.replace(theirs, seconds=search_seconds),
        }
        for i, (name, cost) in enumerate(costs.items()):
            growth = cost.over(smaller[i]) if smaller else ""
            figures = [cost.time(), cost.over(theirs), growth, f"{cost.gigabytes:.2f}"]
            yield [f"{_megabytes(made.corpus):,.0f}", name, *figures, *_judged(cost, made.rows)]
        smaller = list(costs.values())


def _judged(cost: Cost, rows: int) -> list[str]:
    """The planted rows of a generated corpus, those of them that were dropped, and the others."""
    if cost.failure:
        return ["", "", ""]
    leaks, dropped = set(range(0, rows, leak_data.PLANTED_EVERY)), set(cost.result["dropped"])
    return [f"{len(ids):,}" for ids in (leaks, dropped & leaks, dropped - leaks)]


def datatrove(args: argparse.Namespace, data: Datasets) -> None:
    """Remove the near-duplicates of the kernel's documentation, beside DataTrove's MinHash."""
    _require(args, "kernel_docs")
    documents = leak_data.kernel_documents(args.kernel_docs)[:: args.shrink]
    corpus = leak_data.write_corpus(data.folder / "leaks" / "kernel", "text", documents, 10)
    command = Subsieve(corpus, "--goal distinct --text text", args.work / "ours")
    python = args.datatrove_python or args.peers_python
    runs = {
        "ours": lambda: _with_cpu_time(lambda: once(command.command)),
        "theirs": lambda: _with_cpu_time(lambda: _peer(args, python, "datatrove", corpus)),
    }
    ours, theirs = in_turns(runs, args.repeat).values()
    if failure := ours.failure or theirs.failure:
        raise SystemExit(failure)
    whole_runs = [
        ("subsieve, the command", ours, len(command.picks)),
        (f"{_named('DataTrove', theirs)}, all stages", theirs, theirs.result["kept"]),
    ]
    table = [
        [name, cost.time(), f"{cost.result['cpu']:.1f}", f"{kept:,}"]
        for name, cost, kept in whole_runs
    ]
    for stage, (wall, cpu) in theirs.result["stages"].items():
        table.append([f"of that, {stage}", f"{wall:.1f}", f"{cpu:.1f}", ""])
    title = f"{len(documents):,} kernel documents, {_megabytes(corpus):.0f} MB"
    show(title, ["tool", "seconds", "CPU seconds", "kept"], table)


def _drop_leaks(args: argparse.Namespace, corpus: Path, rows: int, flags: str) -> Cost:
    """Run our command. The result's `dropped` holds the ids that are missing from its output."""
    command = Subsieve(corpus, flags, args.work / "ours")
    cost = once(command.command)
    if cost.failure:
        return cost
    kept = np.asarray(pq.read_table(command.output, columns=["id"])["id"])
    return dataclasses.replace(cost, result={"dropped": np.setdiff1d(range(rows), kept).tolist()})


def _decontaminate(args: argparse.Namespace, corpus: Path, items: Path) -> Cost:
    python = args.decontaminate_python or args.peers_python
    return _peer(args, python, "decontaminate", corpus, items.parent)


def _peer(args: argparse.Namespace, python: str, name: str, *inputs: Path) -> Cost:
    """Run a peer in its own Python, and read the figures that it wrote."""
    folder = args.work / "leaks" / f"output-of-{name}"
    cost = once([python, "-P", leak_peers.__file__, name, folder, *inputs])
    if cost.failure:
        return cost
    return dataclasses.replace(cost, result=json.loads((folder / "result.json").read_text()))


def _with_cpu_time(measured: Callable[[], Cost]) -> Cost:
    """Make a run, and add the CPU seconds of all its processes to the result, as `cpu`."""
    start = leak_peers.cpu_seconds()
    cost = measured()
    seconds = leak_peers.cpu_seconds() - start
    return dataclasses.replace(cost, result={**cost.result, "cpu": seconds})


def _named(peer: str, cost: Cost) -> str:
    return f"{peer} {cost.result.get('version', '')}".strip()


def _megabytes(corpus: Path) -> float:
    return sum(path.stat().st_size for path in corpus.iterdir()) / 1e6


def _require(args: argparse.Namespace, *names: str) -> None:
    for name in names:
        if getattr(args, name) is None:
            raise SystemExit(f"this suite needs --{name.replace('_', '-')}")
