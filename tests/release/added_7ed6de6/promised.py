"""The data and the calculations that these tests share, and the fields that the report gained."""

import csv
from pathlib import Path

import numpy as np

from tests.release.added_0cd46ed import promised as earlier
from tests.release.promised import STORED

STORED_HERE = STORED / "7ed6de6"

ASSIGNMENT_COLUMNS = ["_status", "_match_file", "_match_row", "_match_rank", "_distance"]
REPORT = {"weights_are_estimates", "fit", "training", "leaks"}
DEFAULTS = {"match": None, "weight_column": None, "balance_by": None}
PARTS = {
    "fit": {"mean", "share", "random_mean", "random_share"},
    "training": {"label", "doubted", "accuracy"},
    "duplicates": {"match", "max_similarity", "dropped", "among", "proved", "chance", "checked"},
    "leaks": {"match", "max_similarity", "dropped", "against"},
}


def read_csv(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


# Rows 0 to 7 are unlike each other. Row 8 equals row 1, row 9 is row 2 with one more word, row 10
# is row 3 in capitals, and row 11 is row 0 with one more word.
TEXTS = [row["text"] for row in read_csv(STORED_HERE / "texts.csv")]
TEXT_SCORES = [float(row["score"]) for row in read_csv(STORED_HERE / "texts.csv")]

# There are three classes of 120, 60 and 20 rows, far apart. Three rows have a wrong label.
CLASSES = np.repeat([0, 1, 2], [120, 60, 20])
POINTS = 6 * np.eye(6)[CLASSES] + np.random.default_rng(2).normal(size=(200, 6))
MISLABELLED = [5, 50, 150]
NOISY_CLASSES = CLASSES.copy()
NOISY_CLASSES[MISLABELLED] = [1, 1, 0]


def jaccard(first, second):
    return len(first & second) / len(first | second)


def shared_words(first, second):
    """Returns the Jaccard similarity of two texts' runs of five words."""
    words = [text.lower().split() for text in (first, second)]
    return jaccard(*({tuple(own[i : i + 5]) for i in range(len(own) - 4)} for own in words))


WORDS = np.array([[shared_words(first, second) for second in TEXTS] for first in TEXTS])


def keep_in_order(similarities, limit, order=None):
    """Returns the rows that are not above the limit to any row that was kept before them."""
    kept = []
    for row in range(len(similarities)) if order is None else order:
        if not (similarities[row, kept] > limit).any():
            kept.append(int(row))
    return kept


def mean_error(x, picks, weights=None):
    """Returns the mean error of the picks' column means, in standard deviations."""
    means = np.average(x, axis=0, weights=weights)
    deviations = np.sqrt(np.average((x - means) ** 2, axis=0, weights=weights))
    return np.mean(np.abs(x[picks].mean(axis=0) - means) / deviations)


def warning_codes(report):
    return {warning["code"] for warning in report["warnings"]}


def assert_fields(report):
    # A de-duplication runs no sieves, and so its report has no such field.
    earlier.assert_fields({"sieves": [], **report} if report["duplicates"] else report)
    assert report.keys() >= REPORT and report["parameters"].keys() >= DEFAULTS.keys()
    assert "image" in report["columns"]
    for name, fields in PARTS.items():
        assert report[name] is None or report[name].keys() >= fields
