"""Inputs for the tests of the split, and slow ways to judge its parts."""

import numpy as np
import pyarrow as pa

from subsieve.routes.distinct import matcher
from subsieve.routes.split import layout, shared_values, splitter

HALVES = {"train": 0.5, "test": 0.5}
THREE = {"train": 0.8, "valid": 0.1, "test": 0.1}


def visits(rows=600, patients=90, seed=0):
    """Rows whose numbers, ward and outcome all depend on the patient."""
    rng = np.random.default_rng(seed)
    patient = rng.integers(patients, size=rows)
    traits = rng.standard_normal((patients, 2))[patient] + 0.3 * rng.standard_normal((rows, 2))
    return pa.table(
        {
            "patient": [f"P{number}" for number in patient],
            "pulse": (70 + 10 * traits[:, 0]).round(3),
            "weight": np.exp(4 + 0.2 * traits[:, 1]).round(3),
            "ward": np.array(["east", "west", "north"])[patient % 3],
            "outcome": np.where(traits[:, 0] > 1, "ill", "well"),
        }
    )


def chained_texts(chains=20, links=4, seed=0):
    """Texts of which only neighbours in a chain are alike, with the number of each one's chain."""
    rng = np.random.default_rng(seed)
    words = rng.integers(5000, size=(chains, 60 + 4 * links)).astype(str)
    texts = [" ".join(chain[4 * at : 4 * at + 60]) for chain in words for at in range(links)]
    return texts, np.repeat(np.arange(chains), links)


def is_whole(groups, parts):
    """Whether the rows of each group are all in one part."""
    groups = list(groups)
    return len(set(zip(groups, parts, strict=True))) == len(set(groups))


def components(alike):
    """The lowest index in each row's connected component, by repeated relaxation."""
    labels = np.arange(len(alike))
    while ((lowest := np.where(alike, labels, len(labels)).min(axis=1)) < labels).any():
        labels = np.minimum(labels, lowest)
    return labels


def codes(result):
    return [warning["code"] for warning in result.report["warnings"]]


def message(result, code):
    (found,) = (w["message"] for w in result.report["warnings"] if w["code"] == code)
    return found


def act_large(monkeypatch):
    """Make a few thousand rows take the steps of a large input: ranges, buckets and batches."""
    monkeypatch.setattr(matcher, "_RANGE_ROWS", 700)
    monkeypatch.setattr(matcher, "_UNMATCHED_SPLIT_FACTOR", 1)
    monkeypatch.setattr(shared_values, "_ROWS_PER_BUCKET", 1000)
    monkeypatch.setattr(splitter, "_REGION_ROWS", 500)
    monkeypatch.setattr(layout, "_FEW_UNITS", 256)
    monkeypatch.setattr(layout, "MAX_WINDOW", 128)
    monkeypatch.setattr(layout, "_BATCH_UNITS", 200)
