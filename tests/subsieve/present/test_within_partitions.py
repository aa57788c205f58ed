"""With partitions, values and bounds are of another objective, and each claim must say so."""

import re

import pyarrow.parquet as pq
import pytest

from subsieve.command.cli import main
from subsieve.present.claims import partition_scope, why_not_certified
from tests.helpers import clusters, vector_table

pytestmark = pytest.mark.slow

CLAIM = re.compile(
    r"Certified|none can exceed|any (pick )?could have|for random rows|and random rows"
    r"|of random rows|against random rows|best possible value$|that bound|Guaranteed"
)


@pytest.mark.parametrize("groups", ["", "--group-by label"])
@pytest.mark.parametrize("partitions", [1, 3])
def test_every_claim_says_where_it_holds(tmp_path, capsys, groups, partitions):
    table = vector_table(clusters(600), label=[0, 1] * 300)
    pq.write_table(table, tmp_path / "rows.parquet")
    flags = f"--k 9 --vector v --objective facility-location --partitions {partitions} {groups}"
    files = f"{tmp_path}/rows.parquet --output {tmp_path}/out.csv --report {tmp_path}/page.html"
    assert main(f"select {files} {flags}".split()) == 0
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    texts = re.findall(r"<(?:dt|dd|p)\b[^>]*>([^<]+)", page)
    for lines, least in ((capsys.readouterr().err.splitlines(), 2), (texts, 7)):
        claims = [line for line in lines if CLAIM.search(line) or line.startswith("Bound")]
        assert len(claims) >= least
        assert {"within partitions" in line for line in claims} == {partitions > 1}
    assert ("guarantee hold within partitions" in page) == bool(groups and partitions > 1)


def test_a_group_without_good_rows_does_not_hide_the_partitions_of_another():
    total = {"partitions": 2, "rows_rejected": 1, "upper_bound": 1.0, "lead_share": None}
    assert not partition_scope(total | {"groups": [{"partitions": 1}, {"partitions": 1}]})
    split = total | {"groups": [{"partitions": 0}, {"partitions": 2}]}
    for lead_share in (None, 0.0):
        assert why_not_certified(split | {"lead_share": lead_share}).endswith("within partitions.")
