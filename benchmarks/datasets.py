"""The input files of the benchmarks, written once into a work folder with pyarrow's defaults."""

import gzip
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import scipy.sparse as sp

Matrix = npt.NDArray[np.float32]

ROW_GROUP = 100_000
DIGITS = Path(__file__).resolve().parents[1] / "examples" / "digits.csv"


def digits() -> Matrix:
    return np.loadtxt(DIGITS, np.float32, delimiter=",", skiprows=1)[:, 2:]


def vectors(x: Matrix) -> pa.Table:
    offsets = np.arange(0, x.size + 1, x.shape[1], dtype=np.int32)
    return pa.table({"vector": pa.ListArray.from_arrays(offsets, x.ravel())})


def unit(x: Matrix) -> Matrix:
    return np.asarray(x / np.linalg.norm(x, axis=1, keepdims=True))


def embeddings(rows: int, width: int = 128) -> Iterator[Matrix]:
    """A mixture of 200 Gaussians of very uneven weight, around a common offset."""
    rng = np.random.default_rng(0)
    centres = (rng.normal(size=(200, width)) + 0.5 * rng.normal(size=width)).astype(np.float32)
    weights = 1 / np.arange(1, 201)
    for start in range(0, rows, ROW_GROUP):
        count = min(ROW_GROUP, rows - start)
        which = rng.choice(200, count, p=weights / weights.sum())
        yield centres[which] + 0.7 * rng.standard_normal((count, width), np.float32)


def many_clusters(rows: int, width: int = 128) -> Iterator[Matrix]:
    """Unit rows around 2,000 normal centres, the i-th drawn in proportion to i^−0.8."""
    rng, weights = np.random.default_rng(0), np.arange(1, 2001) ** -0.8
    centres = rng.standard_normal((2000, width), np.float32)
    for start in range(0, rows, ROW_GROUP):
        which = rng.choice(2000, min(ROW_GROUP, rows - start), p=weights / weights.sum())
        yield unit(centres[which] + 0.7 * rng.standard_normal((len(which), width), np.float32))


class Datasets:
    def __init__(self, folder: Path, fashion_mnist: Path | None) -> None:
        self.folder, self.fashion_mnist = folder, fashion_mnist
        folder.mkdir(parents=True, exist_ok=True)

    def _file(self, name: str, make: Callable[[], Iterable[pa.Table]]) -> Path:
        """Each table becomes one row group."""
        path, partial = self.folder / name, self.folder / f"partial-{name}"
        if not path.exists():
            writer = None
            for table in make():
                kind = pyarrow.csv.CSVWriter if name.endswith(".csv") else pq.ParquetWriter
                writer = writer or kind(partial, table.schema)
                writer.write_table(table)
            assert writer is not None
            writer.close()
            partial.rename(path)
        return path

    def _idx(self, kind: str, offset: int) -> npt.NDArray[np.uint8]:
        """The training rows, then the test rows."""
        if self.fashion_mnist is None:
            raise SystemExit("this suite needs --fashion-mnist")
        paths = (self.fashion_mnist / f"{part}-{kind}-ubyte.gz" for part in ("train", "t10k"))
        data = (gzip.decompress(path.read_bytes()) for path in paths)
        return np.concatenate([np.frombuffer(each, np.uint8, offset=offset) for each in data])

    def fashion(self, rows: int, raw: bool = False, variant: str = "plain") -> Path:
        """Unit or raw rows: "plain", "sorted" by class, "near-duplicates" or "mostly-copies"."""

        def make() -> list[pa.Table]:
            x = self._idx("images-idx3", 16).reshape(-1, 784)[:rows].astype(np.float32)
            if variant == "sorted":
                x = x[np.argsort(self._idx("labels-idx1", 8)[:rows], kind="stable")]
            if variant == "mostly-copies":  # four rows in five are one of ten images, with noise
                rng, copies = np.random.default_rng(0), rows // 5 * 4
                x[:copies] = x[-10:][rng.integers(10, size=copies)]
                x[:copies] *= rng.uniform(0.97, 1.03, (copies, 784)).astype(np.float32)
            if variant == "near-duplicates":  # a tenth of the images, some repeated very often
                rng, weights = np.random.default_rng(0), 1 / np.arange(1, rows // 10 + 1) ** 0.7
                x = x[np.sort(rng.choice(len(weights), rows, p=weights / weights.sum()))]
                x = np.round(x * rng.uniform(0.97, 1.03, x.shape).astype(np.float32))
            return [vectors(x if raw else unit(x))]

        return self._file(f"fashion-{rows}-{variant}{'-raw' * raw}.parquet", make)

    def mixture(self, rows: int, width: int = 128, layout: str = "groups") -> Path:
        """Synthetic embeddings in row groups of 100,000, in "one-group", or as "csv"."""

        def make() -> Iterable[pa.Table]:
            parts = embeddings(rows, width)
            if layout == "csv":
                names = [f"x{i}" for i in range(width)]
                return (pa.table(list(np.ascontiguousarray(x.T)), names=names) for x in parts)
            if layout == "non-negative":
                return (vectors(x.clip(min=0) ** 2) for x in parts)
            return (
                [vectors(np.concatenate(list(parts)))]
                if layout == "one-group"
                else map(vectors, parts)
            )

        return self._file(
            f"mixture-{rows}x{width}-{layout}.{'csv' if layout == 'csv' else 'parquet'}", make
        )

    def _array(self, name: str, make: Callable[[], Matrix]) -> Path:
        if not (self.folder / name).exists():
            np.save(self.folder / name, make())
        return self.folder / name

    def fashion_128(self, rows: int) -> Path:
        """Images, centred, on the 128 main directions of the first 8,000, as unit rows.

        The first 60,000 are the training images.
        """

        def make() -> Matrix:
            x = self._idx("images-idx3", 16).reshape(-1, 784).astype(np.float32)
            x -= x[:60_000].mean(axis=0)
            directions = np.linalg.eigh(x[:8000].T.astype(np.float64) @ x[:8000])[1]
            return unit(x[:rows] @ directions[:, ::-1][:, :128].astype(np.float32))

        return self._array(f"fashion-128-{rows}.npy", make)

    def fashion_labels(self) -> npt.NDArray[np.uint8]:
        return self._idx("labels-idx1", 8)

    def many_clusters(self, rows: int, width: int = 128) -> Path:
        parts = many_clusters(rows, width)
        return self._file(f"clusters-{rows}x{width}.parquet", lambda: map(vectors, parts))

    def many_clusters_array(self, rows: int, width: int = 128) -> Path:
        parts = many_clusters(rows, width)
        return self._array(f"clusters-{rows}x{width}.npy", lambda: np.concatenate([*parts]))

    def planted_copies(self, rows: int) -> Path:
        """The second half are copies of rows of the first, at a cosine of 0.96 to 0.999."""

        def make() -> Iterator[pa.Table]:
            rng, originals = np.random.default_rng(1), np.concatenate([*many_clusters(rows // 2)])
            yield from map(vectors, np.split(originals, len(originals) // ROW_GROUP))
            for _ in range(len(originals) // ROW_GROUP):
                own = originals[rng.integers(len(originals), size=ROW_GROUP)]
                aside = rng.standard_normal(own.shape, np.float32)
                aside = unit(aside - own * np.vecdot(aside, own)[:, None])
                cosines = rng.uniform(0.96, 0.999, (ROW_GROUP, 1)).astype(np.float32)
                yield vectors(cosines * own + np.sqrt(1 - cosines**2) * aside)

        return self._file(f"copies-{rows}.parquet", make)

    def edited_texts(self, rows: int) -> Path:
        """About 300 words each, by Zipf's law. A third are earlier texts with a few changed."""

        def make() -> Iterator[pa.Table]:
            rng, chances = np.random.default_rng(0), 1 / np.arange(1, 50_001)
            letters = np.array(list("abcdefghijklmnopqrstuvwxyz"))
            words = np.array(
                ["".join(rng.choice(letters, rng.integers(2, 9))) for _ in chances], object
            )
            ends, texts = np.cumsum(chances) / chances.sum(), list[npt.NDArray[np.intp]]()
            for row in range(rows):
                own = np.searchsorted(ends, rng.random(int(rng.lognormal(5.5, 0.6)) + 20))
                if row and rng.random() < 1 / 3:
                    own = texts[rng.integers(row)].copy()
                    changed = rng.random(len(own)) < rng.uniform(0, 0.03)
                    own[changed] = rng.integers(len(words), size=changed.sum())
                texts.append(own)
            for start in range(0, rows, 10_000):
                yield pa.table(
                    {"text": [" ".join(words[t]) for t in texts[start : start + 10_000]]}
                )

        return self._file(f"texts-{rows}.parquet", make)

    def tokens(self, rows: int) -> npt.NDArray[np.int64]:
        return 1 + np.random.default_rng(1).lognormal(5, 1, rows).astype(np.int64)

    def with_tokens(self, rows: int) -> Path:
        """`many_clusters` with `tokens`, and ten languages, the i-th in proportion to 1/i²."""

        def make() -> Iterator[pa.Table]:
            rng, shares = np.random.default_rng(2), 1 / np.arange(1, 11) ** 2
            tokens = np.split(self.tokens(rows), rows // ROW_GROUP)
            for x, own in zip(many_clusters(rows), tokens, strict=True):
                languages = rng.choice(list("abcdefghij"), len(x), p=shares / shares.sum())
                table = vectors(x).append_column("tokens", pa.array(own))
                yield table.append_column("language", pa.array(languages))

        return self._file(f"tokens-{rows}.parquet", make)

    def with_labels(self, rows: int) -> Path:
        """`many_clusters` with 20 classes: the nearest of 100 directions, after some noise."""

        def make() -> Iterator[pa.Table]:
            rng = np.random.default_rng(3)
            directions = rng.standard_normal((128, 100), np.float32)
            for x in many_clusters(rows):
                scores = x @ directions + 0.2 * rng.standard_normal((len(x), 100), np.float32)
                yield vectors(x).append_column("label", pa.array(scores.argmax(axis=1) % 20))

        return self._file(f"labels-{rows}.parquet", make)

    def groups(self, count: int) -> Path:
        """Groups of 20 rows of 16 dimensions, scattered over the file."""

        def make() -> Iterator[pa.Table]:
            labels = np.random.default_rng(0).permutation(20 * count) % count
            for i, x in enumerate(embeddings(20 * count, 16)):
                yield vectors(x).append_column("group", pa.array(labels[i * ROW_GROUP :][: len(x)]))

        return self._file(f"groups-{count}.parquet", make)

    def documents(self, rows: int, words: int) -> Path:
        """Sparse tf-idf rows of about 300 words each, whose frequencies follow Zipf's law."""
        path, rng = self.folder / f"documents-{rows}x{words}.npz", np.random.default_rng(0)
        chances = 1 / np.arange(1, words + 1)
        owners = np.repeat(np.arange(rows), rng.lognormal(5.5, 0.7, rows).astype(int) + 1)
        drawn = rng.choice(words, len(owners), p=chances / chances.sum())
        counts = sp.csr_array((np.ones(len(owners)), (owners, drawn)), shape=(rows, words))
        weighted = counts * (1 + np.log((1 + rows) / (1 + (counts > 0).sum(axis=0))))
        sp.save_npz(path, sp.csr_array(weighted / np.sqrt((weighted**2).sum(axis=1))[:, None]))
        return path

    def edges(self, count: int) -> Path:
        """Edges among count/10 nodes, with skewed degrees."""

        def make() -> Iterator[pa.Table]:
            rng = np.random.default_rng(0)
            for _ in range(count // ROW_GROUP):
                ends = (count // 10 * rng.random((2, ROW_GROUP)) ** 2).astype(np.int64)
                yield pa.table(list(ends), names=["source", "target"])

        return self._file(f"edges-{count}.parquet", make)

    def item_lists(self, rows: int) -> Path:
        """Rows of about 30 items out of a million, with skewed frequencies."""

        def make() -> Iterator[pa.Table]:
            rng = np.random.default_rng(0)
            for _ in range(rows // ROW_GROUP):
                offsets = np.cumsum([0, *rng.geometric(1 / 30, ROW_GROUP)], dtype=np.int32)
                items = (1e6 * rng.random(offsets[-1]) ** 4).astype(np.int32)
                yield pa.table({"items": pa.ListArray.from_arrays(offsets, items)})

        return self._file(f"items-{rows}.parquet", make)
