"""Corpora with test items planted in them, for the suite `leaks`.

A corpus is a folder of JSONL files, because both peers share out their work by file. Each row's
`id` is its position in the corpus, and each file is named after the id of its first row.
"""

import gzip
import hashlib
import itertools
import json
import random
import re
import shutil
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

Row = dict[str, Any]

PLANTED_EVERY = 100  # in a generated corpus, the rows whose id is a multiple of this hold an item
_ROWS_PER_MEGABYTE = 250  # a generated document has 4 kB on average, like a web page
_PHRASE_WORDS = (4, 13)  # the range of a phrase's length, without its upper end
_ITEM_PHRASES = (5, 9)  # an item then has about 50 words, like a question of GSM8K
_LONG = range(4000, 16_000)  # the characters in a document that a question is planted in


def kernel_documents(folder: Path) -> list[str]:
    """The text of every .rst.gz file under the folder, in the order of the paths."""
    paths = sorted(folder.rglob("*.rst.gz"))
    if not paths:
        raise SystemExit(f"{folder} holds no .rst.gz files")
    return [gzip.decompress(path.read_bytes()).decode(errors="replace") for path in paths]


def gsm8k_problems(folder: Path, split: str) -> list[Row]:
    """The `question` and `answer` of each problem, from a JSONL file that may be compressed."""
    path = folder / f"{split}.jsonl"
    data = path.read_bytes() if path.exists() else gzip.decompress(Path(f"{path}.gz").read_bytes())
    return [json.loads(line) for line in data.splitlines()]


def write_lines(path: Path, rows: Iterable[Row]) -> Path:
    """Write the rows as a JSONL file, and return its path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8") as file:
        file.writelines(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)
    return path


def write_corpus(folder: Path, column: str, cells: Iterable[Any], file_rows: int = 100) -> Path:
    """Write a corpus in place of the folder. The folder appears only once it is complete."""
    partial = folder.with_name(f"partial-{folder.name}")
    for old in (partial, folder):
        shutil.rmtree(old, ignore_errors=True)
    rows = ({"id": i, column: cell} for i, cell in enumerate(cells))
    while batch := list(itertools.islice(rows, file_rows)):
        write_lines(partial / f"{batch[0]['id']:09d}.jsonl", batch)
    return partial.rename(folder)


def write_items(folder: Path, questions: Iterable[str]) -> Path:
    """Write test items, alone in a folder and with the fields that decontaminate requires."""
    rows = (
        {
            "question": question,
            "eval_key": "items",
            "split": "test",
            "eval_instance_index": i,
            "doc_id": i + 1,
            "fingerprint": hashlib.sha256(question.encode()).hexdigest()[:16],
        }
        for i, question in enumerate(questions)
    )
    return write_lines(folder / "items.jsonl", rows)


class Planter:
    """Puts problems of GSM8K into long documents. The same calls give the same results."""

    def __init__(self, documents: Sequence[str]) -> None:
        self._rng = random.Random(0)
        self._hosts = [text for text in documents if len(text) in _LONG and "\n\n" in text]
        self._words = sorted(set(re.findall(r"\b[a-z]{3,9}\b", " ".join(self._hosts[:100]))))

    def documents(self, problems: Sequence[Row]) -> dict[str, list[str]]:
        """For each way to alter a question, one document for each problem."""
        questions = [problem["question"] for problem in problems]
        variants = {
            "word for word": questions,
            "re-wrapped": map(self._rewrapped, questions),
            "every tenth word changed": map(self._tenth_words_changed, questions),
            "with other numbers": map(self._numbers_changed, questions),
            "with the answer": map("Question: {question}\nAnswer: {answer}".format_map, problems),
        }
        return {name: list(map(self._in_document, texts)) for name, texts in variants.items()}

    def chat(self, problem: Row) -> list[Row]:
        """A chat whose second user turn is a long document with the question in it."""
        turns = [
            ("system", "You are a helpful assistant."),
            ("user", "Can you help me with some notes that I took?"),
            ("assistant", "Of course. Please paste them here."),
            ("user", self._in_document(problem["question"])),
            ("assistant", "Most of these notes are about Linux, but one is a word problem."),
        ]
        return [{"role": role, "content": content} for role, content in turns]

    def _in_document(self, text: str) -> str:
        paragraphs = self._rng.choice(self._hosts).split("\n\n")
        paragraphs.insert(self._rng.randrange(1, len(paragraphs)), text)
        return "\n\n".join(paragraphs)

    def _rewrapped(self, question: str) -> str:
        recased = self._rng.choice((str.lower, str.upper, str.title))(question)
        spaced = "".join(word + self._rng.choice((" ", " ", "  ")) for word in recased.split())
        return textwrap.fill(
            spaced,
            self._rng.randrange(30, 73),
            subsequent_indent="    ",
            break_long_words=False,
            break_on_hyphens=False,
        )

    def _tenth_words_changed(self, question: str) -> str:
        words = question.split()
        for i in range(9, len(words), 10):
            first, second = self._rng.sample(self._words, 2)
            words[i] = second if first == words[i].lower().strip(".,?") else first
        return " ".join(words)

    def _numbers_changed(self, question: str) -> str:
        return re.sub(r"\d+", lambda old: str(int(old[0]) + self._rng.randrange(1, 10)), question)


class _Phrases:
    """Draws runs of consecutive words from the English prose of some documents."""

    def __init__(self, documents: Sequence[str]) -> None:
        paragraphs = (each.split() for text in documents for each in text.split("\n\n"))
        self._prose = "".join(" ".join(words) + "\n" for words in filter(_is_prose, paragraphs))
        codes = np.frombuffer(self._prose.encode("ascii"), np.uint8)
        self._word_starts = np.flatnonzero((codes == ord(" ")) | (codes == ord("\n"))) + 1

    def draw(self, rng: np.random.Generator, count: int) -> list[str]:
        """Each phrase ends in a space or a line break."""
        first = rng.integers(len(self._word_starts) - _PHRASE_WORDS[1], size=count)
        starts = self._word_starts[first].tolist()
        ends = self._word_starts[first + rng.integers(*_PHRASE_WORDS, size=count)].tolist()
        return [self._prose[start:end] for start, end in zip(starts, ends, strict=True)]

    def texts(self, rng: np.random.Generator, phrase_counts: Sequence[int]) -> list[str]:
        """Texts that consist of so many phrases each."""
        phrases = iter(self.draw(rng, sum(phrase_counts)))
        return ["".join(itertools.islice(phrases, count)).strip() for count in phrase_counts]

    @property
    def mean_bytes(self) -> float:
        """The mean length of a phrase."""
        return len(self._prose) / len(self._word_starts) * (sum(_PHRASE_WORDS) - 1) / 2


def _is_prose(words: Sequence[str]) -> bool:
    """Whether a paragraph is English prose, and not a heading, a table, code or a translation."""
    plain = sum(word.rstrip(".,").isalpha() for word in words)
    return len(words) >= 12 and plain >= 0.75 * len(words) and all(map(str.isascii, words))


@dataclass(frozen=True)
class Generated:
    """A generated corpus, its number of rows, and the file of test items."""

    corpus: Path
    rows: int
    items: Path


def generated(folder: Path, kernel_docs: Path, items: int, megabytes: int) -> Generated:
    """Test items and a corpus of about this size, which are written once into the folder.

    Both are strings of short phrases from the kernel's documentation. The items draw on half of
    its documents, and the corpus on the other half. So they share the phrases that different real
    documents share, but a document contains a whole item only if the item was planted there.
    """
    folder = folder / f"{items}-items"
    rows = megabytes * _ROWS_PER_MEGABYTE
    made = Generated(folder / f"{megabytes}-mb", rows, folder / "items" / "items.jsonl")
    if not (made.corpus.exists() and made.items.exists()):
        documents, rng = kernel_documents(kernel_docs), np.random.default_rng(0)
        phrase_counts = rng.integers(*_ITEM_PHRASES, size=items).tolist()
        questions = _Phrases(documents[::2]).texts(rng, phrase_counts)
        write_items(made.items.parent, questions)
        texts = _generated_texts(_Phrases(documents[1::2]), questions, megabytes, rng)
        write_corpus(made.corpus, "text", texts, file_rows=min(2500, rows // 10))
    return made


def _generated_texts(
    phrases: _Phrases, questions: Sequence[str], megabytes: int, rng: np.random.Generator
) -> Iterator[str]:
    for megabyte in range(megabytes):
        lengths = rng.lognormal(0, 0.8, _ROWS_PER_MEGABYTE)
        counts = np.rint(lengths / lengths.sum() * 1e6 / phrases.mean_bytes).astype(int).clip(1)
        for row, text in enumerate(phrases.texts(rng, counts.tolist()), megabyte * len(counts)):
            if row % PLANTED_EVERY:
                yield text
            else:
                cut = text.rfind(" ", 0, rng.integers(len(text))) + 1
                yield f"{text[:cut]}\n{questions[rng.integers(len(questions))]}\n{text[cut:]}"
