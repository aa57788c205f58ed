"""A mix from files with different columns and formats: its text, costs, quotas and output."""

import json
import shlex
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from subsieve import select
from subsieve.command.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*count as empty")

TOPICS = [
    "rivers",
    "taxes",
    "violins",
    "bread",
    "orbits",
    "chess",
    "glaciers",
    "ferns",
    "bridges",
    "comets",
]
ALPACA = [
    {
        "instruction": f"Describe {topic}, and say why {topic} matter.",
        "output": topic * n,
        "id": n,
    }
    for n, topic in enumerate(TOPICS[:6], 1)
]
CHATS = [
    {"id": topic, "messages": [{"role": "user", "content": f"Who was the first to study {topic}?"}]}
    for topic in TOPICS[6:]
]
TEXT = "instruction,output,messages"
MIX = f"--goal representative --text {TEXT}"
COLUMNS = {"instruction", "output", "id", "messages"}


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    write("data/alpaca.jsonl", ALPACA)
    write("data/chat.jsonl", CHATS)
    pyarrow.csv.write_csv(pa.Table.from_pylist(ALPACA), "alpaca.csv")
    pq.write_table(pa.Table.from_pylist(CHATS), "chat.parquet")


def write(path, rows):
    Path(path).write_text("".join(json.dumps(row) + "\n" for row in rows))


def read(path):
    if path.endswith(".jsonl"):
        return [json.loads(line) for line in Path(path).read_text().splitlines()]
    return (pyarrow.csv.read_csv if path.endswith(".csv") else pq.read_table)(path).to_pylist()


def run(line, output="out.jsonl"):
    assert main([*shlex.split(line), "--output", output]) == 0
    return read(output)


def files_of(rows):
    return Counter(row["_file"] for row in rows)


@pytest.mark.slow
def test_files_give_the_picks_and_costs_of_the_same_rows_in_memory():
    options = {"goal": "representative", "text": TEXT, "budget": 60, "cost_column": TEXT}
    with pytest.warns(UserWarning, match="count as empty"):
        ours = select(["chat.parquet", "alpaca.csv"], id_column="id", assignments=True, **options)
    right = select(CHATS + ALPACA, id_column="id", **options)
    assert [str(row["id"]) for row in right.rows] == [
        json.loads(cell) if ours.rows["id"].type == pa.json_() else cell
        for cell in ours.rows["id"].to_pylist()
    ]
    assert ours.report["budget"] == right.report["budget"]
    assert COLUMNS.isdisjoint(ours.assignments.column_names)


@pytest.mark.slow
@pytest.mark.parametrize("output", ["out.csv", "out.jsonl", "out.parquet", "out/"])
@pytest.mark.parametrize("files", ["alpaca.csv chat.parquet", "data/chat.jsonl data/alpaca.jsonl"])
def test_the_output_has_the_columns_of_all_files(files, output):
    audit = output.replace("out", "audit")
    (pick,) = run(f"select {files} {MIX} --k 1 --assignments {audit}", output)
    assert set(list(pick)[:4]) == COLUMNS
    rows = read(audit)
    assert set(list(rows[0])[:4]) == COLUMNS
    assert [row["output"] for row in rows if row["output"]] == [row["output"] for row in ALPACA]
    assert sum(bool(row["messages"]) for row in rows) == len(CHATS)


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--k 4 --balance _file", "--k 2 --group-by _file"])
def test_each_file_gets_its_picks(flags):
    picks = run(f"select alpaca.csv chat.parquet {MIX} {flags}")
    assert files_of(picks) == {"alpaca.csv": 2, "chat.parquet": 2}
    assert "_file_input" not in picks[0]


@pytest.mark.slow
def test_files_are_covered_stratified_and_kept_together():
    assert len(files_of(run(f"select data chat.parquet {MIX} --k 3 --cover _file"))) == 3
    split = f"split data --text {TEXT} --folds 2"
    rows = run(f"{split} --stratify _file")
    assert sorted(Counter((row["_part"], row["_file"]) for row in rows).values()) == [2, 2, 3, 3]
    assert len({(row["_part"], row["_file"]) for row in run(f"{split} --keep-together _file")}) == 2


@pytest.mark.slow
def test_shares_name_files_by_any_path_or_by_its_end():
    Path("shares.csv").write_text("value,share\nalpaca.jsonl,75%\n./data/chat.jsonl,25%\n")
    flags = f"--budget 80 --cost-column {TEXT} --balance _file --balance-by cost"
    run(f"select data {MIX} {flags} --shares shares.csv --report report.json")
    groups = json.loads(Path("report.json").read_text())["balance"]["groups"]
    assert [(g["value"], g["budget"]) for g in groups] == [
        ("data/alpaca.jsonl", 60),
        ("data/chat.jsonl", 20),
    ]
    Path("shares.csv").write_text("id,_file,least,most\nferns,chat.jsonl,1,\n2,alpaca.jsonl,1,\n")
    picks = run(f"select data {MIX} --k 2 --balance id,_file --shares shares.csv")
    assert {row["id"] for row in picks} == {"ferns", 2}


@pytest.mark.slow
def test_earlier_picks_are_balanced_by_the_files_that_they_came_from():
    run(f"select data {MIX} --k 6 --balance _file", "first.jsonl")
    picks = run(f"select first.jsonl {MIX} --k 4 --balance _file")
    assert Counter(row["_file_input"] for row in picks) == dict.fromkeys(
        ["data/alpaca.jsonl", "data/chat.jsonl"], 2
    )


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", "--against-match contained"])
def test_a_test_file_needs_only_the_columns_of_one_input_file(flags):
    write("a.jsonl", ALPACA[:1])
    write("c.jsonl", CHATS[:1])
    kept = run(f"select data --text {TEXT} --against a.jsonl --against c.jsonl {flags}")
    assert {row["id"] for row in kept} == {row["id"] for row in ALPACA[1:] + CHATS[1:]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--goal representative --k 2",
        "--goal distinct",
        "--against q.jsonl --against-match contained",
    ],
)
def test_a_row_without_any_of_the_text_columns_is_a_bad_row(flags):
    write("q.jsonl", [{"question": "Which of these questions is in no row at all?"}])
    write("data/alpaca.jsonl", [*ALPACA, {"prompt": "Hello"}])
    run(f"select data --text {TEXT} {flags} --bad-rows bad.jsonl")
    (bad,) = read("bad.jsonl")
    assert (bad["file"], bad["row"], bad["reason"]) == ("data/alpaca.jsonl", 6, "is empty")
    assert bad["content"]["prompt"] == "Hello"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["n.csv", "n.jsonl", "n.parquet"])
def test_a_stray_word_among_the_costs_is_a_bad_row(name):
    table = pa.table({"text": TOPICS[:4], "n": ["not counted so far", "100", "200", "300"]})
    pyarrow.csv.write_csv(table, "n.csv")
    write("n.jsonl", table.to_pylist())
    pq.write_table(table, "n.parquet")
    flags = "--goal representative --text text --budget 150 --cost-column n --bad-rows bad.jsonl"
    assert [row["text"] for row in run(f"select {name} {flags}")] == ["taxes"]
    assert [row["row"] for row in read("bad.jsonl")] == [0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--text instruction,mesages", "has no column 'mesages': did you mean 'messages'"),
        (
            "--text instruction,output",
            "chat.jsonl: has none of the columns 'instruction', 'output'",
        ),
        ("--text instruction", "chat.jsonl: has no column 'instruction'"),
        (f"--text {TEXT} --budget 9 --cost-column output", "chat.jsonl: has no column 'output'"),
        (f"--text {TEXT} --id-column output", "chat.jsonl: has no column 'output'"),
        (f"--text {TEXT} --balance _fle", "did you mean '_file'"),
        (f"--text {TEXT} --balance _file --shares shares.csv", "'chats.jsonl', which is not an in"),
        (f"--text {TEXT} --against part.jsonl", "part.jsonl has no column 'output'"),
        ("", "name the columns to use with --text or --columns"),
    ],
)
def test_what_is_refused(flags, message, capsys):
    Path("shares.csv").write_text("value,least,most\nchats.jsonl,,1\n")
    write("part.jsonl", [{"instruction": "Say no.", "id": 1}])
    assert main(shlex.split(f"select data --goal representative --k 2 {flags}")) == 2
    assert message in capsys.readouterr().err
