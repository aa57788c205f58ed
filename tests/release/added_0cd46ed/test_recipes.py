"""The programs and commands of docs/recipes.md, as that page was at the release."""

import re
import shlex
from pathlib import Path

import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from tests.release.added_0cd46ed.promised import STORED_HERE

PAGE = (STORED_HERE / "recipes.md").read_text()
EXAMPLES = Path(__file__).parents[3] / "examples"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


TRAINING, TOKENS, SEARCH, STEP = blocks("python")
PER_CLASS, DISTINCT, TEXTS, CASES = blocks("sh")


@pytest.fixture
def shell(command):
    """Runs the lines of a block that call subsieve."""
    Path("examples").symlink_to(EXAMPLES)

    def run(block):
        for program, *words in map(shlex.split, block.splitlines()):
            if program == "subsieve":
                command(shlex.join(words))

    return run


@pytest.mark.parametrize(
    "program", [TRAINING, TOKENS, SEARCH], ids=["training", "tokens", "search"]
)
def test_the_programs_that_check_themselves(program, monkeypatch):
    monkeypatch.chdir(EXAMPLES.parent)
    assert "\nassert " in program
    exec(program, {})


@pytest.mark.slow
def test_a_step_in_a_pipeline(monkeypatch, capsys):
    monkeypatch.chdir(EXAMPLES.parent)
    exec(STEP, {})
    weights = [int(each) for each in re.findall(r"^(\d+) ", capsys.readouterr().out, re.MULTILINE)]
    assert len(weights) == 8 and sum(weights) == 150


@pytest.mark.slow
def test_a_training_subset_for_each_class(shell):
    shell(PER_CLASS)
    picks = pq.read_table("subset").to_pydict()
    assert len(set(picks["digit"])) == 10 and sum(picks["_weight"]) == 1797


@pytest.mark.slow
def test_de_duplication(shell):
    shell(DISTINCT)
    assert 1000 < len(pq.read_table("distinct")) < 1797
    assert "<html" in Path("distinct.html").read_text()


@pytest.mark.slow
def test_texts_to_label(shell):
    pytest.importorskip("wordllama")
    shell(TEXTS)
    first, later = (
        pyarrow.csv.read_csv(name)["_row"].to_pylist() for name in ("first.csv", "next.csv")
    )
    assert (len(first), len(later), len({*first, *later})) == (5, 3, 8)


@pytest.mark.slow
def test_cases_from_a_raw_table(shell):
    shell(CASES)
    assert len(pyarrow.csv.read_csv("cases.csv")) == 12 and ",40," in Path("cases.csv").read_text()
