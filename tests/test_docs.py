"""The manual against the product: its commands run, and what it points to exists."""

import os
import re
import subprocess
import sys

import pytest

from subsieve.command.options import flags
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SETUP = ("./run_local.sh", "scripts/", "pip ")  # .ci/run runs these


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.stem != "README"))
        for page in PAGES
        if blocks(page, "sh") or blocks(page, "python")
    ],
    ids=lambda page: page.name,
)
def test_the_commands_and_programs_run(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    aliases = f'python() {{ "{sys.executable}" "$@"; }}; subsieve() {{ python -m pipeline "$@"; }}'
    lines = [
        line for line in "".join(blocks(page, "sh")).splitlines() if not line.startswith(SETUP)
    ]
    commands = [["bash", "-eo", "pipefail", "-c", "\n".join([aliases, *lines])]]
    commands += [[sys.executable, "-c", program] for program in blocks(page, "python")]
    for command in commands:
        environment = {**os.environ, "PYTHONPATH": str(ROOT)}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for module, name in re.findall(r"`(test_\w+\.py)::(\w+)`", text):
        (found,) = (ROOT / "tests").rglob(module)
        assert f"def {name}(" in found.read_text()


@pytest.mark.parametrize("command", ["select", "split"])
def test_every_flag_is_in_the_manual(command):
    manual = "".join(page.read_text() for page in PAGES)
    names = set(flags.COMMANDS[command][1]().flag_names()) - {"-h"}
    assert {name for name in names if not re.search(rf"{name}\b", manual)} == set()
