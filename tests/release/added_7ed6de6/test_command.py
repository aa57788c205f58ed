"""The new flags and formats of the command, and the file of assignments."""

import json
import re
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.release.added_0cd46ed.promised import letters, squares, standardized
from tests.release.added_7ed6de6.promised import (
    ASSIGNMENT_COLUMNS,
    TEXT_SCORES,
    TEXTS,
    WORDS,
    assert_fields,
    keep_in_order,
    read_csv,
    warning_codes,
)
from tests.release.promised import X, cosine

OF_THE_DATA = "cache dates image label lower-is-better lowercase no-standardize quoting"
FLAGS = {
    "select": f"{OF_THE_DATA} weight-column against assignments balance-by match sieve-workers",
    "score": f"{OF_THE_DATA} weight-column",
    "check": f"{OF_THE_DATA} weight-column",
}


def picked_rows():
    return [int(row["_row"]) for row in read_csv("picks.csv")]


@pytest.mark.parametrize("name", FLAGS)
def test_help_lists_the_new_flags(command, name):
    assert set(re.findall(r"--([\w-]+)", command(f"{name} --help"))) >= set(FLAGS[name].split())


def test_a_folder_of_assignments_with_a_weight_column(report_of):
    report = report_of(
        "rows.csv --columns a,b --k 4 --goal representative --no-standardize --weight-column c "
        "--output picks.csv --assignments all/"
    )
    assert_fields(report)
    assert report["parameters"]["standardize"] is False and Path("all/_SUCCESS").exists()
    picks, assigned = picked_rows(), pq.read_table("all").to_pydict()
    distances = np.sqrt(squares(X[:, :2]))[picks]
    nearest = distances.argmin(axis=0)
    assert list(assigned)[6:13] == ["_file", "_row", *ASSIGNMENT_COLUMNS]
    assert assigned["_row"] == list(range(40)) and set(assigned["_match_file"]) == {"rows.csv"}
    assert assigned["_match_row"] == [picks[rank] for rank in nearest]
    assert assigned["_match_rank"] == (nearest + 1).tolist()
    assert assigned["_distance"] == pytest.approx(distances.min(axis=0), abs=1e-3)
    weights = [float(row["_weight"]) for row in read_csv("picks.csv")]
    assert weights == pytest.approx(np.bincount(nearest, X[:, 2]), rel=1e-5)


@pytest.mark.slow
def test_match_with_the_lowest_scores_first_and_two_test_sets(report_of):
    Path("more-tests.csv").write_text(f"text\n{TEXTS[5]}\n")
    report = report_of(
        "7ed6de6/texts.csv --goal distinct --text text --match exact --score-column score "
        "--lower-is-better --against 7ed6de6/test-texts.csv --against more-tests.csv "
        "--output picks.csv"
    )
    equal = np.array(TEXTS)[:, None] == np.array(TEXTS)
    order = [row for row in np.argsort(TEXT_SCORES) if row not in (0, 5)]
    assert picked_rows() == keep_in_order(equal, 0.5, order)
    assert (report["leaks"]["dropped"], report["leaks"]["against"]) == (2, 2)


@pytest.mark.slow
def test_the_flags_that_distinct_chose_give_the_same_rows(report_of):
    report = report_of("7ed6de6/texts.csv --goal distinct --text text")
    report_of(
        f"7ed6de6/texts.csv {' '.join(report['parameters']['goal_flags'])} --output picks.csv"
    )
    assert picked_rows() == keep_in_order(WORDS, 0.8)


@pytest.mark.slow
def test_balance_by_cost_with_a_file_of_shares(report_of):
    Path("shares.csv").write_text("value,share\neven,75%\nodd,25%\n")
    report = report_of(
        "rows.csv --columns b,c --goal representative --budget 40 --cost-column a --balance kind "
        "--balance-by cost --shares shares.csv --output picks.csv"
    )
    picks = np.array(picked_rows())
    even, odd = np.bincount(picks % 2, X[picks, 0])
    groups = {group["value"]: group for group in report["balance"]["groups"]}
    assert (groups["even"]["budget"], groups["odd"]["budget"]) == (30, 10)
    assert (groups["even"]["spent"], groups["odd"]["spent"]) == pytest.approx((even, odd))
    assert 20 < even <= 30 + 1e-9 and 0 < odd <= 10 + 1e-9


def test_a_goal_in_one_pass_with_sieve_workers(report_of):
    report = report_of(
        "rows.csv --columns a,b,c --k 3 --goal representative --one-pass --sieve-workers 2 "
        "--output picks.csv"
    )
    s = np.exp(-squares(standardized(X)) / 3)
    assert report["value"] == pytest.approx(s[picked_rows()].max(axis=0).sum(), rel=1e-5)


@pytest.mark.slow
def test_repeated_text_with_lowercase_and_without_quoting(report_of):
    Path("x.csv").write_text('ask,answer\n"WHY,BECAUSE"\nHOW,SO\n')
    report = report_of(
        "x.csv --header yes --quoting no --text ask --text answer --lowercase --k 1 "
        f"--objective facility-location --embedder {letters.__module__}:letters"
    )
    s = cosine(np.array(letters(["why because", "how so"])))
    assert report["rows"] == 2 and report["value"] == pytest.approx(s[0].sum(), rel=1e-5)


@pytest.mark.slow
def test_dates(report_of):
    Path("x.csv").write_text("day,note\n1/6/2024,x\n5/1/2024,y\n9/9/2024,z\n")
    report = report_of(
        "x.csv --columns day --dates day-first --k 1 --goal representative --output picks.csv"
    )
    assert picked_rows() == [0] and "date_order" not in warning_codes(report)


@pytest.mark.slow
def test_image_names_a_column_of_paths_beside_the_table(report_of):
    pytest.importorskip("PIL")
    names = ["night/larger-a", "day/a", "day/b"]
    lines = [f"photos/{name}.png,{i}\n" for i, name in enumerate(names)]
    Path("7ed6de6/list.csv").write_text("".join(["file,id\n", *lines]))
    report = report_of("7ed6de6/list.csv --image file --goal distinct --output picks.csv")
    assert picked_rows() == [0, 2] and report["columns"]["image"] == "file"


@pytest.mark.slow
def test_the_format_fasttext(report_of):
    Path("x.txt").write_text("__label__a red fox\n__label__a __label__b red fox\n__label__b owl\n")
    report_of("x.txt --format fasttext --text text --goal distinct --output picks.jsonl")
    rows = [json.loads(line) for line in Path("picks.jsonl").read_text().splitlines()]
    assert [(row["label"], row["text"]) for row in rows] == [("a", "red fox"), ("b", "owl")]
