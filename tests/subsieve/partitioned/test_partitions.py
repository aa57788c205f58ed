"""Selection by partitions, against the formulas with 0 across partitions."""

import functools

import numpy as np
import pytest
import scipy.sparse as sp

import subsieve as ss
from subsieve import limits
from subsieve.base.rows import Rows
from subsieve.features.loading import LoadedInput
from subsieve.features.memory_sides import with_sides_in_memory
from subsieve.plan.planning import plan_job
from subsieve.routes.batch import BatchRun
from subsieve.routes.partitioned import candidates, global_threshold, sieves
from subsieve.routes.partitioned.partitioning import partitioning_of
from subsieve.routes.partitioned.run import partition
from tests import oracles
from tests.helpers import clusters

KINDS = ["facility-location", "redundant", "utility", "log-det"]


class Case:
    """Data, its partitions as the product cuts them, and the literal objective on those."""

    def __init__(self, kind, n, k, similarity="cosine", form=np.asarray, seed=0, **options):
        x, score = clusters(n, seed=seed), np.random.default_rng(seed).normal(1, 1, n)
        self.data, self.k = {"x": form(x), "score": score}, k
        self.objective, formula = {
            "facility-location": (ss.FacilityLocation, oracles.facility_location),
            "redundant": (
                functools.partial(ss.FacilityLocation, redundancy=1),
                functools.partial(oracles.facility_location, redundancy=1),
            ),
            "utility": (
                functools.partial(ss.Utility, score_column="score", redundancy=0.3),
                lambda s, S: score[S].sum() - 0.3 * np.triu(s[np.ix_(S, S)], 1).sum(),
            ),
            "log-det": (functools.partial(ss.LogDet, sigma=0.7), oracles.log_det),
        }[kind]
        self.objective = self.objective(similarity=similarity)
        self.options = {"partitions": 4, "seed": seed, **options}
        self.job = plan_job(k, self.objective, self.options)
        run = BatchRun(self.job, LoadedInput(self.job, self.data).blocks)
        self.partitioning = partitioning_of(self.job, "", *run.draw(), {})
        self.partitions = partition(self.job, self.partitioning, run.blocks)
        labels = np.full(n, -1)
        for number, each in enumerate(self.partitions):
            labels[each.rows.position] = number
        self.s = oracles.similarities(x.astype(float), similarity) * (labels[:, None] == labels)
        self.f = lambda S: formula(self.s, [int(u) for u in S])

    def select(self, **more):
        return ss.select(self.data, self.k, self.objective, **self.options, **more)


@pytest.mark.parametrize(
    ("similarity", "form"), [("cosine", np.asarray), ("dot", sp.csr_array), ("rbf", np.asarray)]
)
@pytest.mark.parametrize("kind", KINDS)
def test_values_and_gains_are_exact_and_beat_plain_greedy(kind, similarity, form):
    case = Case(kind, 80, 9, similarity, form)
    run = case.select()
    assert run.report["partitions"] == len(case.partitions) == 4
    values = [case.f(run.indices[:size]) for size in range(len(run) + 1)]
    assert run.value == pytest.approx(values[-1], rel=1e-5)
    assert run.gains == pytest.approx(np.diff(values), abs=1e-4)
    assert (np.diff(run.gains) <= 1e-5).all()
    assert run.value >= case.f(oracles.plain_greedy(case.f, 80, 9)) - 1e-4
    lowest = Rows.concat(each.rows for each in case.partitions).in_order().position[:9]
    assert run.report["random_value"] == pytest.approx(case.f(lowest), rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"polish": False}, {"polish": False, "exactly_k": True}])
@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_and_the_guarantee_hold_with_and_without_initial_rows(kind, options):
    for seed in range(4):
        case, initial = (
            Case(kind, 12, 3, "rbf", seed=seed, partitions=2, **options),
            [0, 5][: seed % 3],
        )
        run = case.select(initial=initial)
        free = sorted(set(range(12)) - set(initial))
        best = max(case.f(initial + S) for S in oracles.subsets(free, 3))
        assert set(run.indices) <= set(free) and len(set(run.indices)) == len(run) <= 3
        assert run.value == pytest.approx(case.f([*initial, *run.indices]), rel=1e-5)
        assert run.value >= (run.guarantee or 0) * best and run.upper_bound >= best
        assert len(run) == 3 or not options.get("exactly_k")


def test_a_partition_that_deserves_more_than_its_share_gets_it():
    x = clusters(2000)
    score = np.where(x[:, 0] > np.quantile(x[:, 0], 0.9), 10.0, 1.0)
    objective = ss.Utility(score_column="s", redundancy=0.001, similarity="rbf")
    run = ss.select({"x": x, "s": score}, 200, objective, partitions=20)
    assert (score[run.indices] == 10).all() and len(run) == 200
    assert run.upper_bound == pytest.approx(2000, rel=1e-5)


@pytest.mark.parametrize(
    ("kind", "k"), [("facility-location", 3), ("facility-location", 20), ("utility", 4)]
)
def test_the_sieves_end_as_algorithm_1_does_on_the_whole(kind, k):
    case = Case(kind, 150, k, "dot", polish=False)
    job, partitioning, score = case.job, case.partitioning, case.data["score"]
    partial = oracles.facility_location_partial(case.s)
    if kind == "utility":

        def partial(x, u):
            return score[u] - 0.3 * sum(weight * case.s[u, v] for v, weight in x.items())

    first = [candidates.propose(job, partitioning, each) for each in case.partitions]
    needed = global_threshold.set_prices(job, partitioning, first)[0].exponents.tolist()
    order, full = (
        Rows.concat(each.rows for each in case.partitions).in_order().position.tolist(),
        set(),
    )
    for exponent in [needed[0] - 30, needed[0], needed[-1] + 15, needed[-1] + 26]:
        accepted = [sieves.run_sieve(job, partitioning, each, exponent) for each in case.partitions]
        shares, ours = sieves.shares(job.search, accepted), {}
        for each in (each for each in case.partitions if each.name in shares):
            own = shares[each.name]
            ours |= dict(zip(each.rows.position[own.places].tolist(), own.weights, strict=True))
            full.add(own.in_all == job.search.parameters.support(k))
        literal = oracles.algorithm_1(
            partial, order, k, 0.1464, job.search.parameters.c, 1.05**exponent
        )
        assert ours == pytest.approx(literal)
    assert full == {False, True} or k == 20


def test_rounding_keeps_each_probability_across_partitions():
    sizes, counts = [3, 9, 4, 12], np.zeros(28)
    keys = np.split(np.arange(28, dtype=np.uint64), np.cumsum(sizes)[:-1])
    accepted = [sieves.AcceptedRows((0, i), 0, own.astype(int), own) for i, own in enumerate(keys)]
    for seed in range(1500):
        shares = sieves.shares(plan_job(3, "log-det", {"seed": seed}).search, accepted).values()
        picks = np.concatenate(
            [own.rounded(np.random.default_rng([seed, own.size])) for own in shares]
        )
        assert len(picks) == 3
        counts[picks] += 1
    assert counts / 1500 == pytest.approx([0.1464] * 20 + [0.072] + [0] * 7, abs=0.035)


def awkward(kind, n):
    x = clusters(n, 8)
    if kind == "sorted":
        return x[np.argsort(x[:, 0])]
    if kind == "equal":
        return x[:1].repeat(n, axis=0)
    x[: n // 5 * 4] = x[-10:][np.arange(n // 5 * 4) % 10]
    return x if kind == "copies" else x + 1e-7 * clusters(n, 8, seed=1)


@pytest.mark.parametrize("k", [1, 300, "100%"])
@pytest.mark.parametrize("kind", ["sorted", "copies", "nearly copies", "equal"])
def test_awkward_inputs_keep_partitions_bounded(kind, k, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PARTITION_ROWS", 200)
    x = awkward(kind, 2000)
    run = ss.select(x, k, "facility-location", partitions=2)
    assert run.report["largest_partition"] <= 200
    assert len(set(run.indices)) == len(run) == run.report["parameters"]["k"]
    assert len(np.unique(x[run.indices], axis=0)) >= 0.99 * min(len(run), len(np.unique(x, axis=0)))
    assert run.report["random_value"] - 1e-3 <= run.value <= run.upper_bound <= 2000.01
    assert run.value == pytest.approx(2000, rel=1e-5) or (k != "100%" and kind != "equal")


@pytest.mark.parametrize("objective", ["facility-location", "log-det", "utility(score_column=s)"])
def test_the_blocks_do_not_matter_and_scoring_gives_the_value(objective, monkeypatch):
    monkeypatch.setattr("subsieve.routes.partitioned.partitioning._LEAST_BUCKET_ROWS", 50)
    monkeypatch.setattr("subsieve.routes.partitioned.partitioning._BUCKET_ROWS", 50)
    data = {"x": awkward("copies", 600), "s": np.arange(600.0) % 7}
    job = plan_job(200, objective, {"partitions": 6, "exactly_k": True})
    loaded = LoadedInput(job, data)
    (rows,) = loaded.blocks
    whole = BatchRun(job, [rows]).run()
    cut = BatchRun(job, [rows.take(slice(i, i + 50)) for i in range(550, -1, -50)]).run()
    assert (
        len(set(whole.picks.position)) == 200 and (whole.picks.position == cut.picks.position).all()
    )
    assert whole.report == cut.report
    scoring = with_sides_in_memory(
        job.with_search(scoring=True), loaded, initial=whole.picks.position
    )
    assert BatchRun(scoring, [rows]).run().report["value"] == pytest.approx(
        whole.report["value"], rel=1e-5
    )


def test_ids_that_leave_the_sample_empty():
    data = {"x": clusters(9000), "id": np.zeros(9000, int)}
    run = ss.select(data, 90, "facility-location", id_column="id", partitions="auto")
    assert len(set(run.indices)) == 90 and run.report["largest_partition"] <= 2048


def test_auto_takes_one_partition_for_a_small_k():
    x = clusters(5000)
    s = oracles.similarities(x, "cosine")
    few, many = (ss.select(x, k, "facility-location", partitions="auto") for k in (5, "2%"))
    assert (few.report["partitions"], many.report["partitions"]) == (1, 6)  # one was cut again
    assert few.value == pytest.approx(oracles.facility_location(s, few.indices), rel=1e-5)
    assert oracles.facility_location(s, many.indices) >= many.value - 0.01


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        ("graph-cut", {}, "partitions= is for facility-location, utility, log-det"),
        ("log-det + facility-location", {}, "each by itself"),
        ("log-det", {"one_pass": True}, "does not work with one_pass=True"),
        ("log-det", {"reference": [[1, 2]]}, "does not work with reference="),
        ("log-det", {"partitions": 0}, "'auto' or a whole number"),
        ("log-det", {"partitions": "many"}, "'auto' or a whole number"),
    ],
)
def test_what_partitions_cannot_do_is_refused(objective, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.select([[1, 2]], 1, objective, **{"partitions": "auto", **options})


def test_k_may_be_above_the_limit_of_a_whole_run():
    assert len(ss.select(clusters(30), 5 * 10**7, "facility-location", partitions="auto")) == 30
    assert len(ss.select(clusters(30), 5 * 10**7, "facility-location", partitions=3)) == 30


def test_the_page_of_a_run_with_fewer_picks_than_k(tmp_path):
    rng = np.random.default_rng(0)
    table, page = {"a": rng.random(12), "b": rng.random(12)}, tmp_path / "page.html"
    picked = ss.select(table, 30, goal="representative", partitions=2, report=page)
    assert picked.weights.tolist() == [1] * 12 and "12 rows picked" in page.read_text()
