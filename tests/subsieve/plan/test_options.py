"""The table of options, against its consumers and the command."""

import dataclasses
import inspect

import pytest

import subsieve as ss
from subsieve.command.options.flags import COMMANDS
from subsieve.goals.registry import all_objectives
from subsieve.objectives.registry import OBJECTIVES
from subsieve.plan.options import OPTIONS, Case, Consumer, refuse_conflicts
from subsieve.plan.parts import GivenOptions, OutputPlan, ReadingPlan, SearchPlan, SideRows
from subsieve.plan.planning import check_job, plan_job
from subsieve.sieve.parameters import resolve
from subsieve.solve.constraints.request import RequestedConstraints

TAKERS = {
    Consumer.READING: [ReadingPlan],
    Consumer.SEARCH: [SearchPlan],
    Consumer.OUTPUT: [OutputPlan],
    Consumer.SIDES: [SideRows],
    Consumer.GOAL: [GivenOptions],
    Consumer.OBJECTIVE: all_objectives().values(),
    Consumer.CONSTRAINTS: [RequestedConstraints],
    Consumer.SIEVE: [resolve],
}


def parsed(*words):
    return vars(COMMANDS["select"][1]().parse_args(words))


def test_each_option_is_taken_by_its_consumer_and_is_a_flag_that_leaves_the_default_to_it():
    flags = parsed()
    for name, entry in OPTIONS.items():
        assert any(name in inspect.signature(each).parameters for each in TAKERS[entry.consumer])
        assert flags[name] is None


def test_flags_are_parsed_by_the_option_s_type():
    words = "--seed 3 --gamma 2 --partitions 4 --samples theory --text 5 --no-polish --directed"
    given = {name: repr(value) for name, value in parsed(*words.split()).items()}
    names = ["seed", "gamma", "partitions", "samples", "text", "polish", "directed"]
    assert [given[n] for n in names] == ["3", "2.0", "4", "'theory'", "['5']", "False", "True"]


def test_each_refusal_names_something_known_and_is_raised():
    for name, entry in OPTIONS.items():
        assert {*entry.needs, *entry.refuses} <= {*OPTIONS, *Case}
        assert entry.why.keys() <= {*entry.refuses}
        for other in entry.refuses:
            with pytest.raises(ss.InputError, match=f"^{name}=.* does not work with ."):
                refuse_conflicts({name, other})


def test_what_is_off_or_none_conflicts_with_nothing_but_a_zero_does():
    off = {"one_pass": False, "offline": None, "categories": [], "seed": None}
    assert plan_job(3, "log-det", {"partitions": 2, **off}).search.partitions == 2
    with pytest.raises(ss.InputError, match="max_similarity= does not work with one_pass=True"):
        plan_job(3, None, {"max_similarity": 0, "one_pass": True})


def test_a_new_objective_that_splits_is_named_among_those_that_take_partitions(monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Mine(ss.LogDet):
        name = "mine"

    monkeypatch.setitem(OBJECTIVES, "mine", Mine)
    with pytest.raises(
        ss.InputError,
        match=" mine, herding, class-cover and scored-cover, each by itself, not for graph-cut",
    ):
        check_job(plan_job(3, None, {"partitions": 2}))
