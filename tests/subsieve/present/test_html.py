import re
from html.parser import HTMLParser

import numpy as np
import pyarrow as pa
import pytest

from subsieve.base.wording import improvement, number, share
from subsieve.present.html import render_html
from subsieve.present.html.svg import HEIGHT, WIDTH
from tests.subsieve.present.test_encoding import TYPES

MAP = (np.array([[0.0, 0.0], [1.0, 1.0]]), np.array([[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]]))


class Page(HTMLParser):
    """A rendered page: its tags, its text, its table rows and the marks of each chart."""

    def __init__(self, report, picks, maps=(None,)):
        super().__init__()
        self.tags, self.rows, self.charts, self.text, self._in_cell = [], [], [], "", False
        self.source = render_html(report, picks, maps)
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.append((tag, *attrs))
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True
        elif tag == "svg":
            self.charts.append({})
        elif tag == "path" and attrs["class"].startswith(("line", "dots")):
            points = re.findall(r"[ML](\S+) ([^MLh]+)", attrs["d"])
            self.charts[-1][attrs["class"]] = np.array(points, dtype=float)

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data


def sieve(tau, tau_max=None, s1=80.0, s2=90.0):
    fixed = {"guesses": 1, "support_size": 5, "norm": 1.0, "solver": "double-greedy"}
    return {"tau": tau, "tau_max": tau_max or tau, "s1": s1, "s2": s2, **fixed}


def report(size=3, k=3, objective="graph-cut", **changes):
    return {
        "value": 99.99,
        "size": size,
        "rows": 50_000,
        "guarantee": 0.2381,
        "guarantee_note": "in expectation",
        "upper_bound": 100.0,
        "sieve_value": 90.0,
        "random_value": 80.0,
        "rows_shuffled": 12,
        "rows_rejected": 0,
        "partitions": 1,
        "parameters": {"k": k, "objective": objective, "preset": "default", "seed": 0},
        "sieves": [sieve(1.0, 10.0), sieve(100.0, s2=None)],
        **changes,
    }


def picks(gains=(3.0, 2.0, 1.0), file="a.csv", **columns):
    size = len(gains)
    added = {
        "_rank": np.arange(1, size + 1),
        "_gain": pa.array(gains, pa.float64()),
        "_file": pa.array([file] * size, pa.string()),
        "_row": pa.array([7 if file else None] * size, pa.int64()),
    }
    return pa.table({**columns, **added})


def test_headline():
    text = Page(report(rows_rejected=2), picks()).text
    for part in ("3 rows picked out of 50,000", "+25.0%", "99.9%", "23.8%", "in expectation"):
        assert part in text
    assert "2 bad rows left out" in text


def test_missing_figures_are_explained():
    text = Page(report(guarantee=None, upper_bound=None, random_value=None), picks()).text
    for part in ("Guaranteed share, on average", "No bound", "random rows –"):
        assert part in text
    assert "None" not in text


def test_figures():
    shares = [share(*pair) for pair in [(0.29, 1), (2, 3), (1.0001, 1), (0, 0), (-1, 2), (1, None)]]
    assert shares == ["29.0%", "66.6%", "100%", "100%", None, None]
    leads = [improvement(*pair) for pair in [(3, 1), (9, 10), (5, -1), (5, 0), (1, None)]]
    assert leads == ["3×", "−10.0%", "+6", "+5", None]
    numbers = [number(value) for value in (1234567.8, -0.5, -0.0, 1e-7, float("nan"))]
    assert numbers == ["1,234,568", "−0.5", "0", "1e-07", "–"]


def test_user_text_stays_text_and_the_page_is_self_contained():
    def page(text):
        group = report(group=text)
        total = report(objective=text, guarantee_note=text, groups=[group], sieves=[])
        total["parameters"][text] = [text, {text: text}]
        columns = {text: [text] * 3, "list": [[text]] * 3, "struct": [{text: text}] * 3}
        return Page(total, picks(file=text, **columns), [MAP])

    markup = "\"'><img src=x>&amp;{body}"
    marked, plain = page(markup), page("plain")
    assert [tag[0] for tag in marked.tags] == [tag[0] for tag in plain.tags]
    assert marked.text.count("<img src=x>&amp;{body}") == plain.text.count("plain")
    assert not re.search(r"<script|<link|src=|href=|url\(|@import|https?:", plain.source)


def test_undecodable_file_names_can_be_written():
    total = report()
    total["parameters"]["input"] = "a\udcff\x00.csv"
    assert "a\ufffd\ufffd.csv".encode() in Page(total, picks()).source.encode()


@pytest.mark.parametrize(
    ("gains", "scale"),
    [
        ([3, 2, 1], "gain"),
        ([0, 0, 0], "gain"),
        ([-1, -2, -3], "gain"),
        ([5], "gain"),
        ([1e-30, 1e-31], "gain"),
        ([1000, 2, 1], "gain (log scale)"),
        ([1e300, 1e298, 1e290], "gain (log scale)"),
        ([1000, 2, 0, -1], "gain (log scale away from 0)"),
        ([1000, 2, 1, 1e-14], "gain (log scale away from 0)"),
    ],
)
def test_gains_fit_the_chart_in_order(gains, scale):
    page = Page(report(len(gains)), picks(list(map(float, gains))))
    assert f">{scale}</text>" in page.source
    points = page.charts[0]["dots main"]
    assert ((points > 0) & (points < [WIDTH, HEIGHT])).all()
    assert (np.sign(np.diff(points[:, 1])) == -np.sign(np.diff(gains))).all()


@pytest.mark.parametrize(
    ("k", "gains", "verdict"),
    [
        (4, [5, 3, 1.5, 0.5], "last 2 picks bring 20% of the total gain"),
        (9, [2, 1], "Only 2 of the 9 allowed"),
        (3, [2, 0, -1], "lower the value: 2 of 3"),
    ],
)
def test_caption_says_whether_k_is_enough(k, gains, verdict):
    assert verdict in Page(report(len(gains), k), picks(gains)).text


def test_map_puts_picks_and_sample_on_the_same_axes():
    chart = Page(report(), picks(), [MAP]).charts[1]
    (left, bottom), (right, top) = chart["dots sample"]
    assert left < right and top < bottom
    expected = [[left, top], [WIDTH / 2, HEIGHT / 2], [right, bottom]]
    assert chart["dots main large"].tolist() == expected


def test_map_of_one_point_skips_nan():
    coordinates = (np.zeros((0, 2)), np.array([[2, 0], [np.nan, 0], [2, 0]]))
    chart = Page(report(), picks(), [coordinates]).charts[1]
    assert chart["dots main large"].tolist() == [[WIDTH / 2, HEIGHT / 2]] * 2


def test_tau_axis_is_logarithmic():
    chart = Page(report(), picks()).charts[1]
    first, second = np.diff(chart["dots second"][:, 0])
    assert first == pytest.approx(second, abs=0.2)
    assert len(chart["dots main"]) == 2
    assert chart["line final"][0, 1] < chart["dots main"][0, 1] < chart["dots second"][0, 1]


def test_thousands_of_sieves_are_thinned_and_keep_their_peak():
    sieves = [sieve(1.001**i, s1=99.99 if i == 3333 else 50.0) for i in range(5000)]
    chart = Page(report(sieves=sieves), picks()).charts[1]
    assert len(chart["line second"]) <= 1002
    assert chart["line second"][:, 1].min() == chart["line final"][0, 1]


def test_no_picks():
    page = Page(report(0, value=0.0, sieves=[]), picks([]), [(np.zeros((0, 2)),) * 2])
    assert "No rows were picked" in page.text
    assert page.charts == page.rows == []


def test_cells_are_abbreviated():
    table = picks([1.5], id=[2**63 - 1], v=[[0.12345] * 784], text=["x" * 999], image=[b"abc"])
    assert Page(report(1), table).rows[1] == [
        "1",
        "1.5",
        "9223372036854775807",
        "[0.123, 0.123, 0.123, 0.123, …] 784 values",
        "x" * 159 + "…",
        "3 bytes",
        "a.csv",
        "7",
    ]


@pytest.mark.parametrize("name", TYPES)
def test_every_type_has_a_cell(name):
    first, null, again = (row[2] for row in Page(report(), picks(x=TYPES[name][0])).rows[1:])
    assert null == "–"
    assert first == again
    assert (first == null) == (name == "null")


def test_a_wide_table_keeps_its_label():
    columns = {f"px{i}": [i] for i in range(784)}
    page = Page(report(1), picks([1.0], file=None, **columns, label=["cat"]))
    assert page.rows[0] == ["Rank", "Gain", "px0", "px1", "px2", "label"]
    assert "Showing 4 of 785 columns" in page.text


def test_rows_are_capped():
    page = Page(report(1200), picks([1.0] * 1200))
    assert len(page.rows) == 1001
    assert "Showing 1,000 of 1,200 rows" in page.text


def test_each_group_gets_its_own_rows():
    groups = [report(2, group="a"), report(0, group=None), report(1, group=[1, True])]
    page = Page(report(groups=groups, sieves=[]), picks(id=["x", "y", "z"]), [None] * 3)
    assert page.rows[2] == ["null", "50,000", "0", "–", "–", "99.99", "+25.0%", "23.8%"]
    assert [(row[0], row[3]) for row in page.rows[5:]] == [
        ("a", "x"),
        ("a", "y"),
        ("[1, true]", "z"),
    ]
    assert [len(chart["dots main"]) for chart in page.charts if len(chart) == 2] == [2, 1]


def test_many_groups_show_the_best_of_each():
    groups = [report(2, group=i, sieves=[]) for i in range(1100)]
    page = Page(report(2200, groups=groups, sieves=[]), picks([2.0, 1.0] * 1100), [None] * 1100)
    assert len(page.charts) == 12
    assert "first 1,000 of 1,100 groups" in page.text
    assert [(row[0], row[2]) for row in page.rows[1002:]] == [(str(i), "2") for i in range(1000)]
