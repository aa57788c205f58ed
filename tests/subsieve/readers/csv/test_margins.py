"""Headers of numbers, units, totals, strings of bits and code pages."""

import numpy as np
import pytest

from subsieve.errors import InputError
from subsieve.readers.core import text
from tests.subsieve.readers.helpers import kinds, read, source_of, values, write

SPECTRA = np.random.default_rng(0).random((6, 5)).round(3).tolist()
SHOP = "name,kg,n\n" + "".join(f"item {n},{n}.25,{n % 3 + 1}\n" for n in range(8))


@pytest.fixture
def csv(tmp_path):
    return lambda content, **options: source_of(write(tmp_path, "t.csv", content), **options)


def table(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "axis", [range(1100, 1110, 2), [4000.2, 3998.3, 3996.3, 3994.4, 3992.5], range(1990, 2015, 5)]
)
@pytest.mark.parametrize("label", [None, "Sample", "Probe", ""])
def test_a_header_of_numbers(csv, axis, label):
    rows = [axis, *SPECTRA]
    if label is not None:
        rows = [[f"s{n}" if n else label, *row] for n, row in enumerate(rows)]
    source = csv(table(rows))
    assert values(source)[str(axis[1])] == [row[1] for row in SPECTRA]
    assert "for a header" in source.notes[0]


def test_numbers_that_may_be_a_header_name_the_flag(csv):
    with pytest.raises(InputError, match="--header"):
        csv(table([[400, 410, 450, 600, 610], *SPECTRA]))


@pytest.mark.parametrize(
    "rows",
    [
        np.arange(1, 41).reshape(5, 8).tolist(),
        [[1, 2, 3, 4, 5], [2, 2, 5, 1, 1], [3, 1, 1, 4, 2], [5, 4, 2, 2, 3]],
        [[5.1, 3.5, 1.4, 0.2], [4.9, 3.0, 1.4, 0.2], [4.7, 3.2, 1.3, 0.2], [4.6, 3.1, 1.5, 0.2]],
    ],
)
def test_a_first_row_in_order_may_well_be_data(csv, rows):
    assert csv(table(rows)).rows == len(rows)


@pytest.mark.parametrize("units", [",kg,-", "-,[kg],(-)", "Units,m/s^2,%", ",°C,", ",$,pcs"])
def test_a_row_of_units(csv, units):
    expected = read(csv(SHOP))
    source = csv(SHOP.replace("\n", f"\n{units}\n", 1))
    assert read(source) == expected
    assert "a row of units" in source.notes[0]


@pytest.mark.parametrize("first", ["item,n.a.,none", ",?,?", "item,m,s"])
def test_a_bad_first_row_is_no_row_of_units(csv, first):
    assert [bad.row for bad in read(csv(SHOP.replace("\n", f"\n{first}\n", 1)))[2]] == [0]


@pytest.mark.parametrize(
    "end", ["Total,30,15", "Summe:,30.00,", ",30,15", "TOTAL,30,15\n\nAverage,3.75,1.88"]
)
def test_totals_at_the_end(csv, end):
    expected = read(csv(SHOP))
    source = csv(SHOP + end)
    assert (read(source), source.rows) == (expected, 8)
    assert "passed over the totals" in source.notes[0]
    assert csv(SHOP + end, skip_rows=0).rows > 8


@pytest.mark.parametrize("end", ["Total,7,2", ",30,2", "Total,3.75,1.88"])
def test_a_last_row_that_adds_nothing_up_is_data(csv, end):
    source = csv(SHOP + end)
    assert (source.rows, source.notes) == (9, ())


@pytest.mark.parametrize("block", [16, 4096])
def test_totals_below_the_head_are_a_bad_row(csv, monkeypatch, block):
    monkeypatch.setattr(text, "HEAD_BYTES", 64)
    monkeypatch.setattr(text, "TEXT_BLOCK_BYTES", block)
    body = "item,1.5,2\n" * 40
    _, rows, bad = read(csv(f"{SHOP}{body}Total,900,900\n{body}Total,1050,1075\n"))
    assert (rows, [row.row for row in bad]) == (list(range(89)), [89])
    assert "looks like a row of totals" in bad[0].reason


def test_strings_of_bits(csv):
    cells = ["0110" * 5, "1000" * 5, "0001" * 5, "0" * 20, "", "01x0" * 5]
    source = csv(table([["code", "fp"], *(["0101", cell] for cell in cells)]))
    assert kinds(source) == {"code": "text", "fp": "vector"}
    found, _, bad = read(source, {"fp": "vector"})
    assert found["fp"] == [*(list(map(int, cell)) for cell in cells[:4]), None]
    assert [row.row for row in bad] == [5]


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("cp1252", "Größe Müller Köln"),
        ("cp1252", "São Paulo Conceição"),
        ("cp1252", "crème brûlée déjà"),
        ("cp1252", "Peña Zürich Genève Tromsø"),
        ("cp1252", "£5 20°C €3"),
        ("cp1252", "Hélène Genève"),
        ("cp1252", "Zoë Françoise"),
        ("cp1252", "Tüârë"),
        ("cp1257", "Rīga Liepāja Šķēde"),
        ("cp1250", "Dvořák Černý Plzeň"),
        ("cp1250", "Łódź Gdańsk Wałęsa"),
        ("cp1254", "İstanbul Eskişehir Muğla"),
        ("cp1251", "Москва Иванов Санкт-Петербург цена товара"),
        ("cp1253", "Αθήνα Θεσσαλονίκη Πάτρα τιμή προϊόντος ημερομηνία"),
        ("euc_jp", "東京 大阪 今日は雨が降りました 商品の価格です"),
        ("cp950", "台北 高雄 今天下雨了 價格"),
    ],
)
def test_a_code_page_that_is_sure(csv, page, words):
    source = csv(table([["name", "x"], *([word, 1] for word in words.split())]).encode(page))
    assert values(source)["name"] == words.split()
    assert f"was read as {page}" in source.notes[0]


@pytest.mark.parametrize(
    "cell",
    [
        "Győr".encode("cp1250"),
        "Да".encode("cp1251"),
        "Größe Müller".encode("cp850"),
        "Größe café".encode("mac_roman"),
        "Zoë Köln ".encode() + b"caf\xe9",
    ],
)
def test_a_code_page_in_doubt_names_the_flag(csv, cell):
    with pytest.raises(InputError, match="--encoding"):
        read(csv(b"name,x\n" + cell + b",1\n"))
