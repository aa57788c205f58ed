"""Ways into the product that several tests share."""

import pickle
import uuid
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.options.pipeline_options import PipelineOptions

from subsieve.base.rows import Rows
from subsieve.features.loading import LoadedInput
from subsieve.features.memory_sides import with_sides_in_memory
from subsieve.plan.planning import given_sides, plan_job
from subsieve.routes.batch import BatchRun
from subsieve.solve import polish
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints
from subsieve.solve.solver import solver_for

ROOT = Path(__file__).parents[1]
DIGITS = str(ROOT / "examples" / "digits.csv")


def bound(made, k=3, **options):
    """An instance's function, and its prepared rows in their own order."""
    job = plan_job(k, made.objective, options, given_sides(like=made.like))
    loaded = LoadedInput(job, made.data)
    run = BatchRun(with_sides_in_memory(job, loaded, like=made.like), loaded.blocks)
    function = run.summarize().function
    return function, function.ready(Rows.concat(run.blocks))


def counted(function, rows, k):
    return solver_for(function, rows, RowConstraints.of_count(len(rows), k, function.monotone))


def greedy(function, rows, k, start=NO_ROWS):
    return counted(function, rows, k).greedy(start)[0]


def improve(function, rows, k, picks, effort, rng):
    return polish.improve(counted(function, rows, k), picks, effort, rng)


def pick(rows, indexes):
    return rows.take(np.array(indexes, np.int64))


def clusters(n, d=6, seed=0):
    """Non-negative rows around a few centres, of uneven length."""
    rng = np.random.default_rng(seed)
    x = rng.random((8, d))[rng.integers(8, size=n)] ** 3 + 0.3 * rng.random((n, d))
    return (x * rng.lognormal(size=(n, 1), sigma=0.2)).astype(np.float32)


def vector_table(x, **columns):
    vectors = pa.FixedSizeListArray.from_arrays(x.ravel(), x.shape[1])
    return pa.table({"id": np.arange(len(x)), "v": vectors, **columns})


def local_pipeline(*flags):
    return beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner", *flags]))


class Sink:
    """Collects PCollections through files, which works from any process."""

    def __init__(self, folder):
        self.folder = Path(folder) / uuid.uuid4().hex
        self.folder.mkdir()

    def keep(self, name, collection):
        def write(element, window=beam.DoFn.WindowParam, folder=self.folder):
            (folder / f"{name}.{uuid.uuid4().hex}").write_bytes(pickle.dumps((element, window)))

        collection | f"Keep {name}" >> beam.Map(write)

    def windowed(self, name):
        return [pickle.loads(path.read_bytes()) for path in self.folder.glob(f"{name}.*")]

    def __getitem__(self, name):
        return [element for element, _ in self.windowed(name)]
