"""Picks that carry their weights, as Beam YAML needs them."""

import apache_beam as beam
import pytest
from apache_beam.yaml import yaml_transform

import subsieve as ss
from subsieve.beam import SelectSubset, SelectSubsetPerKey
from tests.helpers import Sink, local_pipeline

YAML = """
pipeline:
  type: chain
  transforms:
    - type: Create
      config:
        elements: [{x: 0.0}, {x: 1.0}, {x: 2.0}, {x: 50.0}]
    - type: SelectSubset
      config: {k: 2, goal: representative, weights_as: weight}
    - type: MapToFields
      config:
        language: python
        fields: {x: x, twice: 2 * weight}
    - type: AssertEqual
      config:
        elements: [{x: 1.0, twice: 6}, {x: 50.0, twice: 2}]
providers:
  - type: python
    config: {}
    transforms:
      SelectSubset: subsieve.beam.SelectSubset
"""
PAIRS = [("key", {"x": x}) for x in (0.0, 1.0, 2.0, 50.0)]
OPTIONS = {"k": 2, "goal": "representative", "one_pass": True}


def test_in_beam_yaml_the_weight_is_a_field_of_the_schema():
    pipeline = local_pipeline()
    yaml_transform.expand_pipeline(pipeline, YAML)
    assert pipeline.run().wait_until_finish() == "DONE"


def test_dicts_stay_dicts(tmp_path):
    sink = Sink(tmp_path)
    with local_pipeline() as pipeline:
        picks = pipeline | beam.Create(PAIRS) | SelectSubsetPerKey(weights_as="n", **OPTIONS)
        sink.keep("picks", picks)
        sink.keep("report", picks.report)
    assert sorted(sink["picks"], key=str) == [("key", {"x": 1, "n": 3}), ("key", {"x": 50, "n": 1})]
    assert len(sink["report"]) == 1


@pytest.mark.parametrize(("name", "message"), [("x", "have a field 'x'"), ("_n", "with a letter")])
def test_a_name_that_will_not_do(name, message):
    with pytest.raises((ss.InputError, RuntimeError), match=message), local_pipeline() as pipeline:
        rows = pipeline | beam.Create([row for _, row in PAIRS])
        rows | SelectSubset(weights_as=name, **OPTIONS)
