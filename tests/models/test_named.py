"""Real models from Hugging Face, against their libraries. scripts/test_models.sh runs these."""

import csv
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import torch
import transformers
from PIL import Image
from sentence_transformers import SentenceTransformer

import subsieve as ss
from subsieve.base.rows import Rows
from subsieve.columns.embedding import named
from subsieve.columns.embedding.embedder import tally
from subsieve.columns.embedding.fingerprint import fingerprint
from subsieve.command.cli import main
from subsieve.features.loading import LoadedInput
from subsieve.plan.planning import plan_job
from tests.helpers import ROOT
from tests.pictures import write_folder

MINI = "sentence-transformers/all-MiniLM-L6-v2"
with (ROOT / "examples" / "tickets.csv").open() as file:
    TEXTS = [row["message"] for row in csv.DictReader(file)]
SMALL = {"hidden_size": 8, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 8}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)


def vectors(data, **options):
    job = plan_job(1, ss.FacilityLocation(similarity="rbf"), options)
    return Rows.concat(LoadedInput(job, data).blocks)["x"]


def inputs(model, paths):
    processor = transformers.AutoImageProcessor.from_pretrained(model)
    return processor(images=[Image.open(path) for path in paths], return_tensors="pt")


def test_a_text_model_gives_the_librarys_vectors_and_is_loaded_once():
    named._loaded.cache_clear()
    right = SentenceTransformer(MINI).encode(TEXTS)
    for part in (slice(None), slice(3)):
        np.testing.assert_allclose(vectors(TEXTS[part], embedder=MINI), right[part], atol=1e-5)
    assert named._loaded.cache_info().misses == 1


@pytest.mark.parametrize("model", [None, "timm/resnet18.a1_in1k"])
def test_an_image_model_gives_the_librarys_vectors(model):
    paths, name = write_folder("photos", 3), model or "facebook/dinov2-small"
    with torch.inference_mode():
        right = transformers.AutoModel.from_pretrained(name)(**inputs(name, paths)).pooler_output
    np.testing.assert_allclose(vectors(paths, image="path", embedder=model), right, atol=1e-4)


def test_cut_texts_are_counted_also_from_the_cache_which_needs_no_model():
    texts = [
        *TEXTS,
        "word " * 254,
        "word " * 255,
        "other " * 900,
    ]  # it takes 254 and 2 of its own
    first = ss.select(texts, 3, goal="representative", embedder=MINI, cache="cache")
    (cut,) = (own for own in first.report["warnings"] if own["code"] == "texts_cut")
    assert cut["message"].startswith(f"2 of {len(texts)} texts are longer")
    named._loaded.cache_clear()
    again = ss.select(texts, 3, goal="representative", embedder=MINI, cache="cache")
    assert again.report == first.report and named._loaded.cache_info().misses == 0


def test_initial_rows_are_recognized_though_their_batch_was_another():
    picked = ss.select(TEXTS, len(TEXTS), "log-det", embedder=MINI, initial=TEXTS[:3])
    assert sorted(picked.indices) == list(range(3, len(TEXTS)))


def save_classifier(folder):
    config = transformers.ViTConfig(image_size=16, patch_size=8, **SMALL)
    model = transformers.ViTForImageClassification(config).eval()
    model.save_pretrained(folder)
    transformers.ViTImageProcessor(size={"height": 16, "width": 16}).save_pretrained(folder)
    return model


def test_a_classifier_in_a_folder_gives_its_class_token_and_new_weights_new_vectors():
    paths = write_folder("photos", 3)
    for _ in range(2):
        with torch.inference_mode():
            right = save_classifier("vit").vit(**inputs("vit", paths)).last_hidden_state[:, 0]
        ours = vectors(paths, image="path", embedder="vit", cache="cache")
        np.testing.assert_allclose(ours, right, atol=1e-5)


def test_clip_gives_its_image_features():
    vision = {"image_size": 16, "patch_size": 8, **SMALL}
    config = transformers.CLIPConfig(text_config=SMALL, vision_config=vision, projection_dim=4)
    model, paths = transformers.CLIPModel(config).eval(), write_folder("photos", 3)
    model.save_pretrained("clip")
    transformers.CLIPImageProcessor(size=16, crop_size=16).save_pretrained("clip")
    with torch.inference_mode():
        right = model.get_image_features(**inputs("clip", paths)).pooler_output
    np.testing.assert_allclose(vectors(paths, image="path", embedder="clip"), right, atol=1e-5)


@pytest.mark.parametrize("options", [{"text": "t"}, {"image": "t"}])
@pytest.mark.parametrize("as_module", [False, True])
def test_a_models_own_code_is_not_run(options, as_module):
    Path("model").mkdir()
    Path("model/mine.py").write_text("open('ran', 'w')")
    classes = {"AutoConfig": "mine.Config", "AutoModel": "mine.Model"}
    Path("model/config.json").write_text(json.dumps({"model_type": "mine", "auto_map": classes}))
    if as_module:
        modules = [{"idx": 0, "name": "0", "path": "", "type": "mine.Module"}]
        Path("model/modules.json").write_text(json.dumps(modules))
    with pytest.raises(ss.InputError, match="code of its own, which subsieve never runs"):
        ss.select({"t": write_folder("photos", 1)}, 1, embedder="model", **options)
    assert not Path("ran").exists()


def test_a_model_of_the_wrong_kind_is_refused():
    with pytest.raises(ss.InputError, match=r"for images: .*does not take that"):
        vectors(write_folder("photos", 1), image="path", embedder=MINI)
    with pytest.raises(ss.InputError, match="cannot load the model facebook/dinov2-small for text"):
        vectors(TEXTS, embedder="facebook/dinov2-small")


def test_a_loaded_models_method_counts_by_its_weights():
    model = SentenceTransformer(MINI)
    before = fingerprint(model.encode)
    model.encode(TEXTS[:2])
    assert fingerprint(model.encode) == before
    next(model.parameters()).data[0, 0] += 1
    assert fingerprint(model.encode) != before


def test_the_manuals_commands_run_and_a_rerun_embeds_nothing():
    Path("examples").symlink_to(ROOT / "examples")
    write_folder("photos", 6)
    pages = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    lines = re.findall(r"^\./run_local\.sh (.*--cache .*)", pages, re.MULTILINE)
    assert len(lines) >= 3
    for line in lines:
        assert main(["select", *shlex.split(line, comments=True)]) == 0
    before = tally["embedded"]
    assert main(["select", *shlex.split(lines[0], comments=True)]) == 0
    assert tally["embedded"] == before
