"""The docstring of each public objective describes every argument, and has a working example."""

import doctest
import inspect

import pytest

import subsieve

CLASSES = [
    "Coverage",
    "Dispersion",
    "DistinctUtility",
    "FacilityLocation",
    "FeatureBased",
    "GraphCut",
    "Herding",
    "LogDet",
    "MaxCut",
    "Revenue",
    "SaturatedCoverage",
    "SetFunction",
    "Targeted",
    "Utility",
]


@pytest.mark.parametrize("name", CLASSES)
def test_the_example_gives_the_output_that_it_shows(name):
    example = doctest.DocTestParser().get_doctest(getattr(subsieve, name).__doc__, {}, name, "", 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", CLASSES)
def test_every_argument_is_described(name):
    objective = getattr(subsieve, name)
    arguments = inspect.signature(objective).parameters
    assert [argument for argument in arguments if f" {argument}: " not in objective.__doc__] == []
