"""The options `embedder_prompt` and `device`, and the warnings about models, without PyTorch."""

import json
import shlex
from collections import Counter

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.util import assert_that, equal_to

import subsieve as ss
from subsieve.beam import SelectSubset, SplitRows
from subsieve.columns.embedding.model_files import ModelFiles
from subsieve.columns.embedding.prompts import Prompts
from subsieve.columns.embedding.scripts import in_other_script
from subsieve.columns.remarks import EmbeddingRemark
from subsieve.command.cli import main
from subsieve.features.input_warnings import input_warnings
from tests.tables import GOAL, bag_of_words

TEXTS = ["red cat", "blue dog", "green fish", "red dog"]
SEEN = []


def noting(texts):
    SEEN.extend(texts)
    return bag_of_words(texts)


def seen_by(call, *arguments, **options):
    SEEN.clear()
    call(TEXTS, *arguments, embedder=noting, **options)
    return sorted(SEEN)


def test_a_function_gets_the_prompt_in_front_of_each_text_as_it_was_given():
    prompted = sorted(f"Query: {text}" for text in TEXTS)
    assert seen_by(ss.select, 2, embedder_prompt="Query: ", lowercase=True) == prompted
    assert seen_by(ss.split, folds=2, embedder_prompt="Query: ") == prompted


@pytest.mark.slow
def test_the_beam_transforms_take_the_prompt():
    def only_prompted(texts):
        assert all(text.startswith("query: ") for text in texts)
        return bag_of_words(texts)

    options = {"text": "t", "embedder": only_prompted, "embedder_prompt": "query: "}
    with beam.Pipeline("FnApiRunner") as pipeline:
        rows = pipeline | beam.Create([{"t": text} for text in TEXTS])
        picks = rows | SelectSubset(2, **options, **GOAL)
        assert_that(picks | beam.combiners.Count.Globally(), equal_to([2]))
        rows | SplitRows(folds=2, **options)


def test_each_prompt_has_its_own_vectors_in_the_cache(tmp_path):
    def embedded(prompt):
        return len(seen_by(ss.select, 2, embedder_prompt=prompt, cache=tmp_path))

    assert [*map(embedded, [None, "a: ", "b: ", "a: ", None, ""])] == [4, 4, 4, 0, 0, 0]


@pytest.mark.parametrize("prompt", ["query: ", "", "-q", "it's\n"])
def test_the_reports_flags_repeat_the_prompt(tmp_path, prompt):
    path, report = tmp_path / "texts.jsonl", tmp_path / "report.json"
    path.write_text("\n".join(json.dumps({"t": text}) for text in TEXTS))
    picked = ss.select({"t": TEXTS}, 2, text="t", embedder=noting, embedder_prompt=prompt, **GOAL)
    flags = shlex.split(shlex.join(picked.report["parameters"]["goal_flags"]))
    assert any(flag.startswith("--embedder-prompt") for flag in flags)
    SEEN.clear()
    assert main(["select", str(path), "--k", "2", "--report", str(report), *flags]) == 0
    assert set(SEEN) == {prompt + text for text in TEXTS}
    assert json.loads(report.read_text())["value"] == pytest.approx(picked.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"embedder_prompt": "query: "}, "embedder_prompt= needs embedder="),
        ({"embedder_prompt": "a", "embedder": "wordllama"}, "the default model takes no prompt"),
        ({"embedder_prompt": 3, "embedder": noting}, "must be a text such as 'query: ', not 3"),
        ({"embedder_prompt": "a", "embedder": noting, "image": "i"}, "does not work with image="),
        ({"device": "gpu"}, "such as cpu, cuda, cuda:1 or mps, not 'gpu'"),
        ({"device": "cuda:-1"}, "must be a device of PyTorch"),
        ({"device": "meta"}, "must be a device of PyTorch"),
        ({"device": "cuda"}, "This run uses no such model"),
        ({"device": "cpu", "embedder": noting}, "must choose its device itself"),
        ({"embedder": "owner/name@"}, "must be followed by a branch, a tag or a commit"),
        ({"embedder": "./@main"}, "a folder has no revisions"),
    ],
)
def test_an_option_that_would_have_no_effect_is_refused(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.select(TEXTS, 2, **options)
    with pytest.raises(ss.InputError, match=message):
        ss.split(TEXTS, folds=2, **options)


def prompts_of(folder, **config):
    folder.mkdir()
    (folder / "config_sentence_transformers.json").write_text(json.dumps(config))
    return Prompts.of(ModelFiles(str(folder), ""))


def test_a_prompt_is_given_by_its_name_or_as_text_and_is_missed_only_if_none_applies(tmp_path):
    declared = {"query": "Q: ", "document": ""}
    prompts = prompts_of(tmp_path / "plain", prompts=declared)
    given = [None, "", "query", "document", "other: "]
    assert [*map(prompts.text_for, given)] == ["", "", "Q: ", "", "other: "]
    assert [*map(prompts.unused, given)] == [{"query": "Q: "}, {}, {}, {}, {}]
    with_default = prompts_of(tmp_path / "default", prompts=declared, default_prompt_name="query")
    assert [*map(with_default.text_for, given)] == ["Q: ", "", "Q: ", "", "other: "]
    assert with_default.unused(None) == {}
    assert prompts_of(tmp_path / "empty", prompts={"query": ""}).unused(None) == {}
    assert prompts_of(tmp_path / "multilingual-e5-base").text_for("query") == "query: "
    assert prompts_of(tmp_path / "multilingual-e5-large-instruct").unused(None) == {}


def test_texts_in_other_scripts_are_recognized_also_with_latin_names_in_them():
    other = ["노트북 SSD가 고장났다", "新しいPCを買った", "电脑的USB坏了", "ГДЕ ВОКЗАЛ", "καλημέρα"]
    other += ["أين المحطة", "שלום עולם", "स्टेशन कहाँ है", "สวัสดี BTS"]
    latin = ["", "12 €", "Où est la gare ?", "Tiếng Việt", "The angle α is small", "great 👍👍👍"]
    assert in_other_script(pa.array(other + latin)).tolist() == [True] * 9 + [False] * 6
    assert in_other_script(pa.array([], pa.large_string())).tolist() == []


@pytest.mark.parametrize(("other", "codes"), [(5, []), (30, ["other_script"])])
def test_a_few_texts_in_another_script_get_no_warning(other, codes):
    remarks = Counter({EmbeddingRemark.OTHER_SCRIPT: other, EmbeddingRemark.NONE: 100 - other})
    columns = {"unused_prompts": {}, "left_out": {}}
    assert [warning["code"] for warning in input_warnings(columns, remarks)] == codes
