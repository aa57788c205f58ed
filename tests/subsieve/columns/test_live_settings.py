"""The cache sees the settings of a user's function, wherever the program keeps them."""

import importlib
import sys
import textwrap
import types
from pathlib import Path

import pytest

import subsieve as ss
from subsieve.columns.embedding.fingerprint import fingerprint
from subsieve.columns.embedding.object_hash import ObjectHasher

FILES = {
    "my_settings.py": """
        import math
        from math import sqrt
        LETTERS = "ab"
        SIZES: dict = {"wide": [1, 2]}
        UNUSED, LOG, CALLS, MODEL = 0, [], 0, None
        def letters(repeats=1):
            return LETTERS * int(sqrt(math.floor(repeats)))
        def loaded():
            global MODEL
            MODEL = MODEL or object()
            LOG.append("loaded")
        class Options:
            letters = "ab"
        """,
    "my_helpers.py": """
        import my_settings
        def letters():
            return my_settings.letters()
        """,
    "my_package/__init__.py": "",
    "my_package/config.py": "LETTERS = 'ab'",
    "my_package/model.py": """
        def letters():
            from .config import LETTERS
            return LETTERS
        """,
    "my_namespace/config.py": "LETTERS = 'ab'",
}
START = """
import contextvars, importlib, sys, types
import my_settings, my_helpers, my_package.config, my_package.model, my_namespace.config
import my_settings as alias
holder = types.SimpleNamespace(module=my_settings)
made = types.ModuleType("made")
made.LETTERS = OWN = "ab"
context = contextvars.ContextVar("letters", default="ab")
class Table(dict): pass
table = Table()
table.letters = "ab"
"""
SET = "my_settings.LETTERS = 'xy'"
# The body of a function that returns its letters, and a statement that changes those.
WAYS = [
    ("return my_settings.LETTERS", SET),
    ("return alias.LETTERS", SET),
    ("return holder.module.LETTERS", SET),
    ("return getattr(my_settings, 'letters'.upper())", SET),
    ("return vars(my_settings)['LETTERS']", SET),
    ("import my_settings as s; return s.LETTERS", SET),
    ("from my_settings import LETTERS; return LETTERS", SET),
    ("return importlib.import_module('my_settings').LETTERS", SET),
    ("return sys.modules['my_settings'].LETTERS", SET),
    ("return my_settings.letters()", SET),
    ("return my_helpers.letters()", SET),
    ("holder.LETTERS = my_settings.LETTERS; return holder.__dict__.pop('LETTERS')", SET),
    ("return my_settings.letters()", "my_settings.letters = lambda: 'xy'"),
    ("return my_settings.letters()", "my_settings.letters.__defaults__ = (4,)"),
    ("return my_settings.letters()", "my_settings.sqrt = lambda x: 2"),
    ("return my_settings.SIZES['wide'][0]", "my_settings.SIZES['wide'][0] = 5"),
    ("return my_settings.Options.letters", "my_settings.Options.letters = 'xy'"),
    ("return getattr(my_settings, 'NEW', 'ab')", "my_settings.NEW = 'xy'"),
    ("return my_package.config.LETTERS", "my_package.config.LETTERS = 'xy'"),
    ("return my_package.model.letters()", "my_package.config.LETTERS = 'xy'"),
    ("return my_namespace.config.LETTERS", "my_namespace.config.LETTERS = 'xy'"),
    ("return made.LETTERS", "made.LETTERS = 'xy'"),
    ("return globals()['OWN']", "OWN = 'xy'"),
    ("return getattr(embed, 'letters', 'ab')", "embed.letters = 'xy'"),
    ("return context.get()", "context.set('xy')"),
    ("return table.letters", "table.letters = 'xy'"),
]


def forget_modules():
    for name in [name for name in sys.modules if name.startswith("my_")]:
        del sys.modules[name]
    importlib.invalidate_caches()


@pytest.fixture(autouse=True)
def _users_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name, source in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(textwrap.dedent(source))
    yield
    forget_modules()


def program(body, start=START):
    """Returns the variables of a freshly started program, whose function `embed` has this body."""
    forget_modules()
    module = sys.modules["my_program"] = types.ModuleType("my_program")
    exec(f"{start}\ndef embed(texts=()):\n    {body}", vars(module))
    return vars(module)


@pytest.mark.parametrize(("body", "change"), WAYS)
def test_a_changed_setting_changes_the_fingerprint(body, change):
    names = program(body)
    before, result = fingerprint(names["embed"]), names["embed"]()
    assert fingerprint(names["embed"]) == before
    exec(change, names)
    assert names["embed"]() != result
    assert fingerprint(names["embed"]) != before
    assert fingerprint(program(body)["embed"]) == before


def test_a_run_gets_the_vectors_of_the_current_setting():
    names = program("return [[1 + 9 * t.count(c) for c in my_settings.LETTERS] for t in texts]")

    def kept(**cache):
        texts = ["a", "b", "ab", "x", "y"]
        return ss.select(texts, goal="distinct", embedder=names["embed"], **cache).rows

    first = kept(cache="cache")
    exec(SET, names)
    assert kept(cache="cache") == kept() != first


@pytest.mark.parametrize("start", ["import my_helpers", ""])
def test_an_edit_of_a_module_behind_another_module_counts(start):
    body = ("" if start else "import my_helpers; ") + "return my_helpers.letters()"
    before = fingerprint(program(body, start)["embed"])
    path = Path("my_settings.py")
    path.write_text(path.read_text().replace('LETTERS = "ab"', 'LETTERS = "xy"'))
    assert fingerprint(program(body, start)["embed"]) != before


def test_a_module_that_the_first_call_would_import_counts_from_the_start():
    embed = program("from my_package import config; return config.LETTERS", start="")["embed"]
    before = fingerprint(embed)
    assert embed() == "ab" and fingerprint(embed) == before


def test_an_edited_module_counts_as_changed_once_it_is_reloaded():
    names, path = program("return my_settings.letters()"), Path("my_settings.py")
    path.write_text(path.read_text().replace("LETTERS * ", "LETTERS * 2 * "))
    with_the_old_code = fingerprint(names["embed"])
    importlib.reload(names["my_settings"])
    assert fingerprint(names["embed"]) != with_the_old_code


@pytest.mark.parametrize(
    "body",
    [
        "my_settings.CALLS += 1",
        "alias.MODEL = alias.MODEL or object()",
        "my_settings.LOG.append(texts)",
        "my_settings.loaded()",
        "embed.calls = getattr(embed, 'calls', 0) + 1",
    ],
)
def test_state_and_unused_variables_are_no_settings(body):
    names = program(body)
    before = fingerprint(names["embed"])
    names["embed"]()
    names["my_settings"].UNUSED = 1
    assert fingerprint(names["embed"]) == before


@pytest.mark.parametrize(
    "body",
    [
        "return my_settings.LETTERS, my_settings.SIZES",
        "return my_settings.letters()",
        "return my_package.model.letters()",
        "from my_settings import letters; return letters()",
        "import numpy; return numpy.pi, sys.maxsize",
    ],
)
def test_settings_that_are_as_in_their_file_keep_the_fingerprint_of_earlier_releases(body):
    embed = program(body)["embed"]
    assert fingerprint(embed) == ObjectHasher().digest(embed).hex()
