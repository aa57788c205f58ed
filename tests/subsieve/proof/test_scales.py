"""No printed number is false, whatever the offset and the scale of a column."""

import decimal
import os
import zlib
from decimal import Decimal

import numpy as np
import pytest
import scipy.sparse as sp

import subsieve as ss
from subsieve.features.loading import LoadedInput
from subsieve.plan.planning import plan_job
from subsieve.routes.batch import BatchRun
from subsieve.routes.partitioned.partitioning import partitioning_of
from subsieve.routes.partitioned.run import partition
from tests import exact_oracles as exact
from tests import oracles

ROWS = 9
ROUNDS = int(os.environ.get("SUBSIEVE_ROUNDS", "2"))  # more make a longer search
PAIRWISE = ["graph-cut", "facility-location", "saturated-coverage", "log-det", "utility"]
OBJECTIVES = [
    *(f"{name} {similarity}" for name in PAIRWISE for similarity in ("cosine", "dot", "rbf")),
    *(
        f"{name} {kind}"
        for name in ("dispersion", "distinct-utility")
        for kind in ("cosine", "rbf")
    ),
    *(f"feature-based {concave}" for concave in oracles.CONCAVE),
]
MODES = [
    {},
    {"polish": False},
    {"one_pass": True},
    {"initial": [0, 3]},
    {"initial": [0, 3], "one_pass": True},
    {"standardize": True},
    {"partitions": 2},
    {"partitions": 2, "initial": [0]},
    {"effort": 0.001},  # sums are estimated, and the pool is not all rows
    {"exactly_k": True},
    {"sparse": True},
]
WITHOUT_PARTITIONS = {"graph-cut", "saturated-coverage", "feature-based"}
# Only these have runs in which the sieves do less than the proof needs. The report then says that
# "this very run" reaches the guarantee. Other guarantees hold only on average over the seed.
CERTIFIED = {
    "graph-cut rbf",
    *(f"facility-location {similarity}" for similarity in ("cosine", "dot", "rbf")),
    *(f"feature-based {concave}" for concave in oracles.CONCAVE),
}
PHI = {"sqrt": Decimal.sqrt, "log1p": exact.log1p, "saturate": lambda z: z / (1 + z)}


def awkward(rng, signed):
    """Ordinary rows at some scale, with some of the faults that real tables have."""
    x = rng.normal(size=(ROWS, 3)) if signed else rng.random((ROWS, 3))
    x *= (rng.random(x.shape) < 0.9) * (scale := 10 ** rng.choice([0, 0, -25, -12, -4, 6, 14.0]))
    for fault in rng.choice(7, rng.integers(1, 3), replace=False):
        column, offset = rng.integers(3), 10 ** rng.choice([4, 7, 9.23, 12.23, 13])
        if fault == 0:
            x[:, column] += offset
        elif fault == 1:
            x += offset
        elif fault == 2:
            x[:, column] = rng.choice([0.1, 20240116, offset])
        elif fault == 3:
            x[rng.integers(4), column] = rng.choice([999999999, 1e15])
        elif fault == 4:
            x[rng.integers(4)] = rng.random(3) * min(scale * offset, 1e15)
        elif fault == 5:
            x[: ROWS // 2, column] += offset  # two towns, or a sentinel in half of the rows
    x = x.clip(max=1e15)
    return x.astype(np.float32) if rng.random() < 0.2 else x, scale


def options_for(name, kind, rng, scale):
    if name == "feature-based":
        return {"concave": kind}
    own = {
        "graph-cut": {"redundancy": rng.choice([0.5, 1, 1, 2])},
        "facility-location": {"redundancy": rng.choice([0, 0, 0, 1])},
        "saturated-coverage": {"saturation": 0.25},
        "log-det": {"sigma": rng.choice([1, 1, 1e-3])},
        "utility": {"score_column": "score"},
        "distinct-utility": {"score_column": "score"},
    }.get(name, {})
    if kind == "rbf" and name in PAIRWISE and rng.random() < 0.5:
        own["gamma"] = scale**-2
    return {"similarity": kind, **own}


def objective_of(name, x, score, options, radius, together):
    """f on sorted lists of rows. `together` says which pairs are in one partition."""
    if name == "feature-based":
        return lambda S: sum(map(PHI[options["concave"]], x[S].sum(axis=0)))
    kind, redundancy = options["similarity"], Decimal(float(options.get("redundancy", 1)))
    if radius:
        s = 1 - exact.squares(exact.unit(x) if kind == "cosine" else x) / Decimal(radius) ** 2
        s = np.maximum(s, exact.ZERO) * together
        if name == "dispersion":
            return lambda S: len(S) - exact.pairs(s, S)
        span = score.max() - score.min()
        worth = (score - score.min()) / span if span else score * 0 + 1
        return lambda S: worth[S].sum() - 10 * exact.pairs(s, S)
    s = exact.similarities(x, kind, options.get("gamma")) * together
    return {
        "graph-cut": lambda S: s[S].sum() - redundancy * s[np.ix_(S, S)].sum(),
        "facility-location": lambda S: (
            s[S].max(axis=0).sum() - redundancy / ROWS * s[np.ix_(S, S)].sum()
        ),
        "saturated-coverage": lambda S: np.minimum(s[S].sum(axis=0), s.sum(axis=0) / 4).sum(),
        "log-det": lambda S: exact.log_det(s[np.ix_(S, S)] / Decimal(options["sigma"]) ** 2),
        "utility": lambda S: score[S].sum() - exact.pairs(s, S),
    }[name]


def in_one_partition(data, k, name, options):
    job = plan_job(k, name, {n: value for n, value in options.items() if n != "initial"})
    run = BatchRun(job, LoadedInput(job, data).blocks)
    labels = np.zeros(ROWS)
    for i, each in enumerate(
        partition(job, partitioning_of(job, "", *run.draw(), run.scales), run.blocks)
    ):
        labels[each.rows.position.astype(int)] = i
    return (labels[:, None] == labels).astype(object)


def check(run, f, k, initial=()):
    """Check a run's figures against f, and return whether the run certified its guarantee."""
    initial = list(initial)
    best = oracles.optimum(lambda S: f([*initial, *S]), ROWS, k)
    values = [f([*initial, *run.indices[:size]]) for size in range(len(run) + 1)]
    assert run.upper_bound is not None and best <= run.upper_bound < np.inf
    assert not run.report["value_is_estimate"]
    assert run.value == pytest.approx(values[-1], rel=1e-5, abs=1e-150)
    assert run.gains == pytest.approx(np.diff(values), abs=1e-5 * np.abs(values).max() + 1e-150)
    certified = "This very run" in run.report["guarantee_note"]
    if certified:
        assert values[-1] >= run.guarantee * best
    return certified


def cases(label):
    for number in range(ROUNDS * len(MODES)):
        yield (
            np.random.default_rng([zlib.crc32(label.encode()), number]),
            MODES[number % len(MODES)],
        )


@pytest.mark.parametrize("label", OBJECTIVES)
def test_values_and_bounds_on_vectors(label):
    (name, kind), refused = label.split(), 0
    partitioned = certified = 0
    for rng, mode in cases(label):
        signed = kind in ("cosine", "rbf")
        (x, scale), k = awkward(rng, signed and rng.random() < 0.5), int(rng.integers(1, 5))
        score = rng.random(ROWS) * rng.choice([3, 3, scale, scale**2]) + rng.choice([0, 0, 1e13])
        options = options_for(name, kind, rng, scale) | mode
        data = {"x": sp.csr_array(x) if options.pop("sparse", False) else x, "score": score}
        if "one_pass" in mode:
            options["reference"] = data
        if "partitions" in mode:
            options.pop("redundancy", None)
            job = plan_job(k, name, {"score_column": "score"} if "utility" in name else {})
            assert job.objective.splits == (name not in WITHOUT_PARTITIONS)
            if name in WITHOUT_PARTITIONS:
                continue
            units = exact.unit(exact.exactly(x)).astype(np.float32)
            if len(np.unique(units if kind == "cosine" else x, axis=0)) < ROWS:
                continue  # copies have tests of their own
        try:
            run = ss.select(data, k, name, **options)
        except ss.InputError as error:
            assert "column 'x'" in str(error) and "--" in str(error)
            refused += 1
            continue
        together = in_one_partition(data, k, name, options) if "partitions" in mode else 1
        with decimal.localcontext(exact.DIGITS):
            given = exact.exactly(x)
            given = exact.standardized(given, signed) if "standardize" in mode else given
            options.setdefault("redundancy", int(name != "facility-location"))
            radius = run.report["parameters"].get("radius")
            f = objective_of(name, given, exact.exactly(score), options, radius, together)
        certified += check(run, exact.in_floats(f), k, mode.get("initial", ()))
        partitioned += "partitions" in mode
    assert refused <= ROUNDS // 2
    assert bool(partitioned) == (name not in WITHOUT_PARTITIONS)
    assert bool(certified) == (label in CERTIFIED)


@pytest.mark.parametrize("name", ["max-cut", "revenue", "coverage"])
@pytest.mark.parametrize("directed", [False, True])
def test_values_and_bounds_on_weights(name, directed):
    for rng, mode in cases(f"{name} {directed}"):
        if mode.keys() & {"standardize", "partitions", "sparse"}:
            continue
        w = rng.random((ROWS, ROWS)) * 10.0 ** rng.choice([-25, 0, 14]) + rng.choice([0, 0, 1e13])
        w *= (rng.random(w.shape) < 0.4) * (1 - np.eye(ROWS))
        w[0, 3] = rng.choice([w[0, 3], 999999999, 1e15])
        edges, k = exact.exactly(w if directed else np.maximum(w, w.T)), int(rng.integers(1, 5))

        def f(S, w=w, edges=edges):
            if name == "coverage":
                return exact.exactly(w.max(axis=0))[w[S].any(axis=0)].sum()
            reached = np.delete(edges[S].sum(axis=0), S)
            return (reached if name == "max-cut" else np.sqrt(reached)).sum()

        data, options = sp.csr_array(w), {"directed": directed}
        if name == "coverage":
            options = {"item_weights": dict(enumerate(w.max(axis=0)))}
        run = ss.select(data, k, name, **options, **mode)
        certified = check(run, exact.in_floats(f), k, mode.get("initial", ()))
        assert not certified  # None of these objectives is in CERTIFIED.
