"""The programs and commands that docs/recipes.md gained, as that page was at the release."""

import re
import subprocess
from pathlib import Path

import pytest

from tests.release.added_7ed6de6.promised import STORED_HERE, read_csv

PAGE = (STORED_HERE / "recipes.md").read_text(encoding="utf-8")
SECTIONS = dict(section.split("\n", 1) for section in PAGE.split("\n## ")[1:])
EXAMPLES = Path(__file__).parents[3] / "examples"

# The recipes that are not listed in this file were already in the release before.
PROGRAMS = [
    "A 50/30/20 mix of tokens",
    "Merge records",
    "Find the oddest rows",
    "A second round of labelling",
]
COMMANDS = [
    "A training subset",
    "A test split",
    "A sample for a dashboard",
    "Clean a corpus",
    "Remove a test set's rows",
    "Add today's rows to yesterday's",
]
COMMANDS_WITH_THE_DEFAULT_MODEL = ["A fine-tuning mix from chats", "Give every ticket its theme"]


def block(title, language):
    return re.search(rf"```{language}\n(.*?)```", SECTIONS[title], re.DOTALL)[1]


@pytest.mark.parametrize("title", PROGRAMS)
def test_the_programs_that_check_themselves(title, monkeypatch):
    monkeypatch.chdir(EXAMPLES.parent)
    program = block(title, "python")
    assert "\nassert " in program
    exec(program, {})


@pytest.mark.slow
@pytest.mark.parametrize("title", COMMANDS + COMMANDS_WITH_THE_DEFAULT_MODEL)
def test_the_commands_that_check_themselves(title, run):
    if title in COMMANDS_WITH_THE_DEFAULT_MODEL:
        pytest.importorskip("wordllama")
    Path("examples").symlink_to(EXAMPLES)
    lines = block(title, "sh").replace("\\\n", "").splitlines()
    assert lines[-1].startswith(("test ", "grep "))
    for line in lines:
        if line.startswith("subsieve "):
            run(line.removeprefix("subsieve "))
        else:
            subprocess.run(["sh", "-c", line], check=True)


@pytest.mark.slow
def test_copies_in_a_folder_of_images(run):
    """The recipe's first command is left out, because it downloads a model."""
    pytest.importorskip("PIL")
    Path("7ed6de6/photos").rename("photos")
    run(block("A folder of images", "sh").splitlines()[1].replace("./run_local.sh", "select"))
    assert len(read_csv("kept.csv")) == 3
    assert "data:image/" in Path("copies.html").read_text(encoding="utf-8")
