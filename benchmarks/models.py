"""Named models: picks and copies in folders of images, and the command against the library.

It needs the extra `models`, except for `pixels`. The embeddings stay in the work folder.
"""

import argparse
import csv
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from PIL import Image

from benchmarks.datasets import Datasets, Matrix, unit
from benchmarks.drawn_images import ALTERATIONS, DRAWINGS, LABELS
from benchmarks.processes import ROOT, Cost, in_turns, once, show, subsieve_in
from subsieve.base.rows import Rows
from subsieve.columns.embedding.named import DEFAULT_FOR_IMAGES
from subsieve.features.loading import LoadedInput
from subsieve.plan.planning import plan_job

TEXT_MODEL, QUICK_IMAGE_MODEL = "sentence-transformers/all-MiniLM-L6-v2", "timm/resnet18.a1_in1k"
IMAGE_MODELS = (DEFAULT_FOR_IMAGES, QUICK_IMAGE_MODEL)
TRAIN, TEST, K, DRAWS = 2000, 1000, 200, 100
FIRST_TEST_ROW = 60_000
ORIGINALS, COPIES = 1000, 50  # of each kind
# Each with its extension, the factor by which it is enlarged, and its quality.
KINDS = {
    "JPEG 95": ("jpg", 1, 95),
    "JPEG 75": ("jpg", 1, 75),
    "WebP 80": ("webp", 1, 80),
    "4 times the size, JPEG 75": ("jpg", 4, 75),
}

# What a user of the library would write. Each takes the model and the input.
_LIBRARY_TEXTS = """
import sys, pyarrow.parquet, sentence_transformers
texts = pyarrow.parquet.read_table(sys.argv[2])["text"].to_pylist()
sentence_transformers.SentenceTransformer(sys.argv[1]).encode(texts)
"""
_LIBRARY_IMAGES = """
import pathlib, sys, PIL.Image, torch, transformers
model = transformers.AutoModel.from_pretrained(sys.argv[1])
processor = transformers.AutoImageProcessor.from_pretrained(sys.argv[1])
paths = sorted(pathlib.Path(sys.argv[2]).rglob("*.png"))
for start in range(0, len(paths), 32):
    images = [PIL.Image.open(path).convert("RGB") for path in paths[start : start + 32]]
    with torch.inference_mode():
        model(**processor(images=images, return_tensors="pt")).pooler_output.numpy()
"""


def run(args: argparse.Namespace, data: Datasets) -> None:
    for part in (picks, copies, look_alikes, speed):
        part(args, data)


def picks(args: argparse.Namespace, data: Datasets) -> None:
    pixels, labels = _fashion(data)
    train, k = np.arange(TRAIN // args.shrink), K // args.shrink
    test = FIRST_TEST_ROW + np.arange(TEST // args.shrink)
    folder, held_out = _folder(data, "train", train), _folder(data, "test", test)

    def rows() -> Iterator[list[str]]:
        for model in IMAGE_MODELS:
            picked = _select(data, folder, model, f"--k {k} --goal representative", "picks")
            own = np.array([int(Path(row["path"]).stem) for row in picked])
            rng = np.random.default_rng(0)
            draws = [rng.choice(train, k, replace=False) for _ in range(DRAWS)]
            by_model = _vectors(data, folder, model), _vectors(data, held_out, model), labels[test]
            flat = unit(pixels.reshape(len(pixels), -1).astype(np.float32))
            by_pixels = flat[train], flat[FIRST_TEST_ROW:], labels[FIRST_TEST_ROW:]
            for name, (x, asked, right) in {"its vectors": by_model, "pixels": by_pixels}.items():
                ours, whole, *random = (
                    100 * np.mean(labels[each][(asked @ x[each].T).argmax(axis=1)] == right)
                    for each in (own, train, *draws)
                )
                spread = f"{np.mean(random):.1f} ± {np.std(random):.1f}"
                beaten = str(np.count_nonzero(np.array(random) < ours))
                yield [model, name, f"{ours:.1f}", spread, beaten, f"{whole:.1f}"]

    header = ["model", "nearest by", "picks", "random rows", f"of {DRAWS} draws beaten", "all rows"]
    show(f"Nearest-neighbour accuracy in %, with {k} of {len(train):,} images", header, rows())


def pixels(args: argparse.Namespace, data: Datasets) -> None:
    """Runs the parts that need no model."""
    copies(args, data, ())
    look_alikes(args, data)


def copies(args: argparse.Namespace, data: Datasets, models: Sequence[str] = IMAGE_MODELS) -> None:
    pixels, each = _fashion(data)[0], COPIES // args.shrink
    folder = _folder(data, "copies", np.arange(ORIGINALS // args.shrink))
    (folder / "copies").mkdir(exist_ok=True)
    kinds = {}
    for row in range(each * len(KINDS)):
        kinds[row] = list(KINDS)[row % len(KINDS)]
        extension, factor, quality = KINDS[kinds[row]]
        image = Image.fromarray(pixels[row]).resize((28 * factor, 28 * factor))
        image.save(folder / "copies" / f"{row:05}.{extension}", quality=quality)

    def rows() -> Iterator[list[Any]]:
        for model in ("pixels", *models):
            for limit in (0.95, 0.98):
                flags = f"--goal distinct --max-similarity {limit}"
                table = _select(data, folder, model, flags, f"copies-{limit}", "--assignments")
                sources = [int(Path(row["path"]).stem) for row in table]
                pairs = [
                    (own, sources[int(row["_match_row"])])
                    for own, row in zip(sources, table, strict=True)
                    if row["_status"] == "duplicate"
                ]
                found = [kinds[own] for own, match in pairs if own == match]
                yield [model, limit, *map(found.count, KINDS), len(pairs) - len(found)]

    title = f"Of {each} copies of each kind, those matched with their original"
    show(title, ["embedder", "limit", *KINDS, "dropped for another image"], rows())


def look_alikes(args: argparse.Namespace, data: Datasets) -> None:
    def rows() -> Iterator[list[Any]]:
        for name, draw in DRAWINGS.items():
            folder, kinds = data.folder / f"drawn-{name}", list(ALTERATIONS)
            folder.mkdir(parents=True, exist_ok=True)
            for number in range(len(LABELS)):
                image = draw(number)
                image.save(folder / f"a-{number:02}.png")
                ALTERATIONS[kinds[number % len(kinds)]](image, folder / f"b-{number:02}")
            table = _select(data, folder, "pixels", "--goal distinct", name, "--assignments")
            sources = [int(Path(row["path"]).stem[2:]) for row in table]
            found = [
                kinds[source % len(kinds)]
                for source, row in zip(sources, table, strict=True)
                if row["_status"] == "duplicate" and sources[int(row["_match_row"])] == source
            ]
            kept = sum(row["_status"] == "picked" for row in table[: len(LABELS)])
            yield [name, kept, *map(found.count, kinds)]

    title = f"Of {len(LABELS)} different images, those kept; of their copies, those matched"
    show(title, ["images", "kept", *ALTERATIONS], rows())


def speed(args: argparse.Namespace, data: Datasets) -> None:
    if args.wordnet is None:
        raise SystemExit("this suite needs --wordnet")
    lines = (args.wordnet / "data.noun").read_text().splitlines()
    glosses = list(dict.fromkeys(line.partition("| ")[2].strip() for line in lines if "| " in line))
    texts, images = data.folder / "glosses-to-embed.parquet", 800 // args.shrink
    pq.write_table(pa.table({"text": glosses[: 10_000 // args.shrink]}), texts)
    cases = [
        (f"{10_000 // args.shrink:,} texts", TEXT_MODEL, texts, "--text=text", _LIBRARY_TEXTS),
        (
            f"{images:,} images",
            QUICK_IMAGE_MODEL,
            _folder(data, "train", np.arange(images)),
            "--image=path",
            _LIBRARY_IMAGES,
        ),
    ]
    rows = ([name, model, *_race(args, data, model, *rest)] for name, model, *rest in cases)
    header = ["input", "model", "library", "command", "share of its speed", "rerun", "it embeds"]
    show("Whole processes, in seconds. The command also picks 1%.", header, rows)


def _race(
    args: argparse.Namespace, data: Datasets, model: str, source: Any, flag: Any, program: Any
) -> list[str]:
    cache = data.folder / "timed-cache"
    words = ["select", source, flag, "--embedder", model, "--cache", cache, "--k", "1%"]
    words += ["--goal", "representative", "--output", data.folder / "timed.csv"]
    command = subsieve_in(ROOT, words)

    def first_run() -> Cost:
        shutil.rmtree(cache, ignore_errors=True)
        return once(command)

    library = [sys.executable, "-c", program, model, source]
    costs = in_turns({"library": lambda: once(library), "ours": first_run}, args.repeat)
    again = once(command)
    said = subprocess.run(list(map(str, command)), capture_output=True, text=True).stderr
    embedded = said.partition("Embedded ")[2].partition(",")[0]
    times = [costs["library"].time(), costs["ours"].time()]
    return [*times, costs["library"].over(costs["ours"]), again.time(), embedded]


def _fashion(data: Datasets) -> tuple[Any, Any]:
    return data._idx("images-idx3", 16).reshape(-1, 28, 28), data._idx("labels-idx1", 8)


def _folder(data: Datasets, name: str, rows: Sequence[int]) -> Path:
    """As CLASS/ROW.png."""
    folder, (pixels, labels) = data.folder / f"fashion-{name}-{len(rows)}", _fashion(data)
    for row in rows:
        path = folder / str(labels[row]) / f"{row:05}.png"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            Image.fromarray(pixels[row]).save(path)
    return folder


def _select(
    data: Datasets, folder: Path, model: str, flags: str, name: str, wanted: str = "--output"
) -> list[dict[str, str]]:
    stem = data.folder / f"{name}-{model.rpartition('/')[2]}"
    words = ["select", folder, *flags.split(), "--embedder", model, wanted, f"{stem}.csv"]
    words += ["--cache", data.folder / "embeddings", "--report", f"{stem}.html", "--quiet"]
    subprocess.run(list(map(str, subsieve_in(ROOT, words))), check=True, stdout=subprocess.DEVNULL)
    with open(f"{stem}.csv", newline="") as file:
        return list(csv.DictReader(file))


def _vectors(data: Datasets, folder: Path, model: str) -> Matrix:
    """In the order of the data set."""
    paths = sorted(folder.rglob("*.png"), key=lambda path: path.name)
    options: Any = {"image": "path", "embedder": model, "cache": data.folder / "embeddings"}
    job = plan_job(1, "facility-location", options)
    return unit(Rows.concat(LoadedInput(job, list(map(str, paths))).blocks)["x"])
