"""A named model gives meaningful vectors, or is refused. Most models here are tiny and random."""

import hashlib
import http.server
import importlib.metadata
import json
import threading
from pathlib import Path

import numpy as np
import pytest
import torch
import transformers as t
from PIL import Image
from safetensors.torch import load_file, save_file
from sentence_transformers import SentenceTransformer
from sentence_transformers.sentence_transformer.modules import Pooling, Router, Transformer

import subsieve as ss
from subsieve.columns.embedding import named
from subsieve.columns.embedding.cache import EmbeddingCache
from subsieve.columns.embedding.embedder import Embedder
from subsieve.columns.embedding.fingerprint import fingerprint
from subsieve.columns.embedding.model_files import ModelFiles
from subsieve.columns.embedding.models import Embeddings
from tests.models.test_named import MINI, TEXTS, vectors

E5 = "intfloat/e5-small-v2"
SMALL = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2}
SMALL |= {"intermediate_size": 16}
VISION = SMALL | {"image_size": 32, "patch_size": 8}
STAGES = {"hidden_sizes": [8, 8, 8, 16], "depths": [1] * 4}
HEADS = {"num_attention_heads": [1] * 4}
WORDS = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "query", ":", "red", "cat", "runs", "a"]
PHRASES = ["red cat", "a cat runs", "red"]
IMAGES = [*map(Image.fromarray, np.random.default_rng(0).integers(0, 255, (3, 64, 64, 3), "u1"))]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)


def save_bert(folder="model", kind=t.BertModel):
    kind(t.BertConfig(vocab_size=len(WORDS), **SMALL)).save_pretrained(folder)
    t.BertTokenizer(vocab={word: i for i, word in enumerate(WORDS)}).save_pretrained(folder)


def save_clip():
    letters = [*map(chr, range(33, 127))]
    tokens = ["<|startoftext|>", "<|endoftext|>", *letters, *(c + "</w>" for c in letters)]
    ids = {"bos_token_id": 0, "eos_token_id": 1, "pad_token_id": 1, "vocab_size": len(tokens)}
    model = t.CLIPModel(t.CLIPConfig(text_config=SMALL | ids, vision_config=VISION)).eval()
    vocab = {token: i for i, token in enumerate(tokens)}
    tokenizer = t.CLIPTokenizer(vocab=vocab, merges=[], model_max_length=77)
    t.CLIPProcessor(t.CLIPImageProcessor(size=32, crop_size=32), tokenizer).save_pretrained("model")
    model.save_pretrained("model")
    return model, tokenizer


def save_for_images(model):
    """Saves the model, and returns its inputs for IMAGES."""
    model.eval().save_pretrained("model")
    side = int(np.max(getattr(model.config, "image_size", 64)))
    processor = t.ViTImageProcessor(size={"height": side, "width": side})
    processor.save_pretrained("model")
    return processor(images=IMAGES, return_tensors="pt")


def edit_weights(change, folder="model"):
    path = f"{folder}/model.safetensors"
    save_file(change(load_file(path)), path, {"format": "pt"})


def without(part):
    return lambda weights: {name: w for name, w in weights.items() if part not in name}


def edit_config(**changes):
    path = Path("model/config.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def of_images():
    return Embedder.of("model", True, None).embed(IMAGES, ()).vectors


def of_texts(texts=PHRASES, cache=None, **options):
    return Embedder.of("model", False, cache, **options).of_texts(texts).vectors


def assert_close(ours, right):
    np.testing.assert_allclose(ours, right, atol=1e-5 * float(abs(right).max()))


@pytest.mark.parametrize(
    "config",
    [
        t.IJepaConfig(**VISION),
        t.SegformerConfig(**STAGES, **HEADS),
        t.SegformerConfig(**STAGES, **HEADS, reshape_last_stage=False),
        t.PoolFormerConfig(**STAGES),
        t.PvtV2Config(**STAGES, **HEADS, image_size=64),
        t.ViTMSNConfig(**VISION),
        t.PvtConfig(**STAGES, **HEADS, image_size=64),
        t.CvtConfig(embed_dim=[8, 8, 16], num_heads=[1] * 3, depth=[1, 2, 3]),
    ],
    ids=lambda config: config.model_type,
)
def test_a_model_without_a_pooler_gives_the_vector_that_its_classifier_takes(config):
    model, taken = t.AutoModelForImageClassification.from_config(config), []
    inputs = save_for_images(model)
    for name in ("layernorm", "norm"):  # these belong to the classifier's head
        setattr(model, name, torch.nn.Identity())
    model.classifier.register_forward_pre_hook(lambda _, given: taken.append(given[0]))
    with torch.inference_mode():
        model(**inputs)
    assert_close(of_images(), taken[0])


@pytest.mark.parametrize("for_sentence_transformers", [False, True])
def test_a_masked_autoencoder_sees_the_whole_image(for_sentence_transformers):
    model = t.ViTMAEForPreTraining(t.ViTMAEConfig(**VISION, initializer_range=0.3))
    inputs = save_for_images(model)
    if for_sentence_transformers:
        SentenceTransformer(modules=[Transformer("model"), Pooling(16, "cls")]).save("model")
    model.config.mask_ratio = 0.0
    with torch.inference_mode():
        hidden = model.vit(**inputs).last_hidden_state
    assert hidden.shape[1] == 17
    assert_close(of_images(), hidden[:, 0])


def test_a_detector_is_refused():
    with pytest.raises(ss.InputError, match="its architecture, detr, gives no single vector"):
        Embedder.of("facebook/detr-resnet-50", True, None).embed(IMAGES, ())


def test_a_model_that_draws_random_numbers_is_refused(monkeypatch):
    save_bert()
    monkeypatch.setattr(torch.nn.Dropout, "forward", lambda _, x: x * torch.rand_like(x))
    with pytest.raises(ss.InputError, match="different vectors each time for the same input"):
        of_texts()


@pytest.mark.parametrize("layout", ["transformers", "sentence-transformers", "router"])
@pytest.mark.parametrize(
    "change",
    [
        without("position_embeddings"),
        without("layer.1."),
        without("0.attention.self.query.weight"),
        lambda weights: {f"other.{name}": w for name, w in weights.items()},
        lambda weights: weights | {"embeddings.word_embeddings.weight": torch.ones(3, 16)},
    ],
    ids=["positions", "layer", "query", "renamed", "shape"],
)
def test_a_text_model_with_missing_weights_is_refused(layout, change):
    save_bert("base")
    folder = "model"
    if layout == "transformers":
        save_bert()
    elif layout == "sentence-transformers":
        SentenceTransformer("base").save("model")
    else:
        routes = [[Transformer("base"), Pooling(16)] for _ in range(2)]
        SentenceTransformer(modules=[Router.for_query_document(*routes)]).save("model")
        folder = "model/document_0_Transformer"
    assert of_texts().shape == (3, 16)
    edit_weights(change, folder)
    for _ in range(2):
        with pytest.raises(ss.InputError, match="for text: its files lack the weights e"):
            of_texts()


def test_an_image_model_with_missing_weights_is_refused():
    save_for_images(t.ViTModel(t.ViTConfig(**VISION)))
    edit_weights(without("cls_token"))
    with pytest.raises(ss.InputError, match=r"lack the weights embeddings\.cls_token"):
        of_images()


def test_missing_weights_that_play_no_part_do_no_harm():
    save_bert(kind=t.BertForMaskedLM)  # it has no pooler
    assert_close(of_texts(), SentenceTransformer("model").encode(PHRASES))
    assert t.PreTrainedModel.from_pretrained.__module__ == "transformers.modeling_utils"


def test_a_model_without_its_vocabulary_is_refused():
    save_bert()
    Path("model/tokenizer.json").unlink()
    with pytest.raises(ss.InputError, match="lack the tokenizer's vocabulary"):
        of_texts()


def test_own_code_is_refused_unless_transformers_has_adopted_the_class():
    save_bert()
    right = of_texts()
    edit_config(auto_map={"AutoModel": "old_code.BertModel"})
    assert_close(of_texts(), right)
    edit_config(auto_map={"AutoModel": "own_code.BidirectionalModel"})
    with pytest.raises(ss.InputError, match="code of its own, which subsieve never runs"):
        of_texts()


@pytest.mark.parametrize("precision", [torch.bfloat16, torch.float16])
def test_a_model_in_half_precision_computes_in_full_precision_on_a_cpu(precision):
    save_bert("base")
    model = SentenceTransformer("base", device="cpu").to(precision)
    model.save("model")
    assert_close(of_texts(device="cpu"), model.float().encode(PHRASES))


def test_texts_that_look_like_paths_or_addresses_stay_text():
    asked = []

    class Site(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    model, tokenizer = save_clip()
    IMAGES[0].save("cat.png")
    with http.server.HTTPServer(("127.0.0.1", 0), Site) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        texts = ["cat.png", f"{address}/a.png", f"{address}/a.mp4", "data:image/png,A", "a cat"]
        try:
            together, alone = of_texts(texts), [of_texts([text])[0] for text in texts]
        finally:
            server.shutdown()
    with torch.inference_mode():
        tokens = tokenizer(texts, padding=True, return_tensors="pt")
        right = model.get_text_features(**tokens).pooler_output
    assert asked == []
    assert_close(together, right)
    assert_close(alone, right)


def test_a_router_sends_the_path_of_an_image_to_its_text_model():
    save_bert("base")
    save_for_images(t.ViTModel(t.ViTConfig(**VISION)))
    routes = {
        "text": [Transformer("base"), Pooling(16)],
        "image": [Transformer("model"), Pooling(16)],
    }
    SentenceTransformer(modules=[Router(routes)]).save("both")
    IMAGES[0].save("cat.png")
    ours = Embedder.of("both", False, None).of_texts(["cat.png"]).vectors
    assert_close(ours, SentenceTransformer("base").encode(["cat.png"]))


def warnings_of(**options):
    report = ss.select(TEXTS, 2, goal="representative", **options).report
    return {warning["code"]: warning["message"] for warning in report["warnings"]}


def test_e5_gets_its_prompt_and_is_warned_of_without_it():
    model = SentenceTransformer(E5)
    for prompt, text in [("query: ", "query: "), ("query", "query: "), (None, ""), ("", "")]:
        ours = vectors(TEXTS[:4], embedder=E5, embedder_prompt=prompt, cache="cache")
        assert_close(ours, model.encode([text + each for each in TEXTS[:4]]))
    assert len(list(Path("cache").iterdir())) == 2
    assert "query for 'query: '" in warnings_of(embedder=E5)["unused_prompts"]
    assert "unused_prompts" not in warnings_of(embedder=E5, embedder_prompt="query")
    assert "unused_prompts" not in warnings_of(embedder=MINI)


def test_declared_prompts_are_used_by_name_or_by_default_and_count_towards_the_length():
    save_bert("base")
    model = SentenceTransformer("base", prompts={"Clustering": "query: "})
    model.max_seq_length = 6
    model.save("model")
    bare, prompted = model.encode(PHRASES), model.encode(PHRASES, prompt="query: ")
    assert "Clustering for 'query: '" in warnings_of(embedder="model")["unused_prompts"]
    by_name = Embedder.of("model", False, None, prompt="Clustering").of_texts(PHRASES)
    assert_close(by_name.vectors, prompted)
    assert by_name.cut.tolist() == [False, True, False]
    model.default_prompt_name = "Clustering"
    model.save("model")
    assert "unused_prompts" not in warnings_of(embedder="model")
    assert_close(of_texts(cache="cache"), prompted)
    assert_close(of_texts(cache="cache", prompt=""), bare)


def test_a_revision_is_pinned_to_its_commit_and_is_repeated_in_the_flags():
    commit = ModelFiles.find(MINI).commit
    names = [MINI, f"{MINI}@main", f"{MINI}@{commit}"]
    assert len({Embedder.of(name, False, "cache").cache for name in names}) == 1
    picked = ss.select(TEXTS, 2, goal="representative", embedder=names[2], device="cpu")
    assert names[2] in picked.report["parameters"]["goal_flags"]
    with pytest.raises(ss.InputError, match=r"@no-such-tag: .* Check the name, the revision"):
        ss.select(TEXTS, 2, embedder=f"{MINI}@no-such-tag")


def test_each_revision_gives_its_own_vectors(tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    repository = tmp_path / "models--owner--tiny"
    (repository / "refs").mkdir(parents=True)
    for tag, commit in [("main", "a" * 40), ("v1", "b" * 40)]:
        (repository / "refs" / tag).write_text(commit)
        save_bert(folder := str(repository / "snapshots" / commit))
        ours = vectors(PHRASES, embedder=f"owner/tiny@{tag}", cache="cache")
        assert_close(ours, SentenceTransformer(folder).encode(PHRASES))


@pytest.mark.parametrize("device", ["cuda:63", "xla"])
@pytest.mark.parametrize("data", [TEXTS, IMAGES], ids=["texts", "images"])
def test_a_device_that_does_not_exist_is_named(data, device):
    embedder = MINI if data is TEXTS else None
    with pytest.raises(ss.InputError, match=f"device {device} is not available .* only: cpu"):
        ss.select(data, 2, embedder=embedder, device=device)


def from_an_old_cache(items, images=False):
    """Writes a cache as release 7ed6de6 does, and returns whether each entry is now used."""
    libraries = ("sentence-transformers", "transformers")
    words = [importlib.metadata.version(name).partition(".")[0] for name in libraries]
    for path in sorted(path for path in Path("model").rglob("*") if path.is_file()):
        words += [str(path.relative_to("model")), hashlib.sha256(path.read_bytes()).hexdigest()]
    embedder = Embedder.of("model", images, "cache")
    width = embedder.model.embed(IMAGES if images else PHRASES).vectors.shape[1]
    keys = [hashlib.sha256(item.encode()).digest() for item in items]
    old = EmbeddingCache.of("cache", f"{'images' if images else 'texts'} by {' '.join(words)}")
    old.store(keys, Embeddings.whole(np.full((len(keys), width), 7.0)))
    named._loaded.cache_clear()
    if images:
        return [entry is not None for entry in embedder.recall(keys)]
    return (embedder.of_texts(items).vectors == 7).all(axis=1).tolist()


def test_an_old_cache_is_used_for_a_text_model_unless_that_ran_in_half_precision():
    save_bert()
    assert from_an_old_cache(["red", "cat.png"]) == [True, True]
    assert named._loaded.cache_info().misses == 0
    edit_config(dtype="bfloat16")
    assert from_an_old_cache(["red"]) == [False]


def test_an_old_cache_is_not_used_for_texts_that_were_taken_for_images():
    save_clip()
    assert from_an_old_cache(["a cat", "cat.PNG"]) == [True, False]


@pytest.mark.parametrize(("kind", "used"), [("vit", True), ("ijepa", False), ("vit_mae", False)])
def test_an_old_cache_is_used_only_for_images_that_were_pooled_right(kind, used):
    save_for_images(t.AutoModel.from_config(t.AutoConfig.for_model(kind, **VISION)))
    assert from_an_old_cache(["an image's bytes"], images=True) == [used]


def test_the_settings_of_a_users_layers_count_in_a_fingerprint():
    class Columns(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.columns = [0, 1]

        def forward(self, x):
            return x[:, self.columns]

    layer = Columns()
    networks = [layer, torch.nn.Sequential(layer)]
    before = [*map(fingerprint, networks)]
    layer(torch.ones(1, 3))
    assert [*map(fingerprint, networks)] == before
    layer.columns = [1, 2]
    assert not set(before) & set(map(fingerprint, networks))
