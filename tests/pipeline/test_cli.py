"""The command, as a user runs it."""

import contextlib
import csv
import gzip
import io
import json
import os
import pty
import signal
import subprocess
import sys
import termios
import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp

import subsieve as ss
from subsieve.command.cli import main
from tests import oracles
from tests.helpers import DIGITS, ROOT, clusters, vector_table

X = clusters(900)
TABLE = vector_table(X, label=np.arange(900) % 3)
COMMAND = [sys.executable, "-m", "pipeline"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pq.write_table(TABLE, "data.parquet", row_group_size=200)


@pytest.fixture
def run(capsys):
    def run(line, *more, status=0):
        assert main([*line.split(), *more]) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


@pytest.fixture
def select(run):
    def select(line, *more):
        run(f"select {line} --output picks.parquet --report report.json", *more)
        return pq.read_table("picks.parquet"), json.loads(read("report.json"))

    return select


def read(name):
    with open(name, encoding="utf-8") as file:
        return file.read()


def write(name, text, encoding="utf-8"):
    with open(name, "w", encoding=encoding, newline="") as file:
        file.write(text)


def as_csv(rows=120, delimiter=",", decimal="."):
    lines = [["code", "note", "a", "b", "c"]]
    lines += [
        [f"{i:03}", f"café {i}", *(f"{v:.3f}".replace(".", decimal) for v in X[i, :3])]
        for i in range(rows)
    ]
    return "".join(delimiter.join(line) + "\n" for line in lines)


@pytest.mark.parametrize(
    ("objective", "formula"),
    [("graph-cut", oracles.graph_cut), ("facility-location", oracles.facility_location)],
)
def test_picks_and_report(select, objective, formula):
    picks, report = select(f"data.parquet --k 6 --objective {objective} --effort 0.1")
    s, rows = oracles.similarities(X.astype(float), "cosine"), picks["_row"].to_pylist()
    assert rows == ss.select(X, 6, objective, effort=0.1).indices.tolist()
    assert picks.select(TABLE.column_names).to_pylist() == TABLE.take(rows).to_pylist()
    assert picks["_rank"].to_pylist() == [1, 2, 3, 4, 5, 6]
    assert set(picks["_file"].to_pylist()) == {"data.parquet"}
    values = [formula(s, rows[:size]) for size in range(7)]
    assert picks["_gain"].to_pylist() == pytest.approx(np.diff(values), rel=1e-4)
    assert report["value"] == pytest.approx(values[-1], rel=1e-6)
    assert (report["size"], report["rows"], report["parameters"]["features"]) == (6, 900, ["v"])
    assert report["guarantee"] == pytest.approx(0.238, abs=1e-3) and report["guarantee_note"]
    assert report["sieve_value"] <= report["value"] <= report["upper_bound"]
    assert report["rows_shuffled"] < 900
    assert {"tau", "support_size", "norm", "s1", "s2"} <= report["sieves"][0].keys()


@pytest.mark.slow
def test_two_processes_give_the_same_bytes_as_one_worker(run):
    os.mkdir("parts")
    for i in range(3):
        pq.write_table(TABLE.slice(300 * i, 300), f"parts/part-{i}.parquet")
    write("parts/_SUCCESS", "")
    line = "select parts --k 5 --objective facility-location --effort 0.1 --seed 7"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT))
        two = run(line, "--direct_num_workers", "2", "--direct_running_mode=multi_processing").out
    assert two == run(line, "--direct_num_workers=1").out
    assert "parts/part-" in two


def test_a_local_run_is_quiet_and_opens_no_connection():
    guard = (
        "import sys\n"
        "def refuse(event, args):\n"
        "    if event in ('socket.connect', 'socket.getaddrinfo'):\n"
        "        print('NETWORK', file=sys.stderr)\n"
        "sys.addaudithook(refuse)\n"
        "from subsieve.command.cli import main; sys.exit(main())"
    )
    words = ["select", DIGITS, "--k", "10", "--columns", "px*"]
    done = subprocess.run(
        [sys.executable, "-c", guard, *words],
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        check=True,
    )
    assert len(list(csv.DictReader(io.StringIO(done.stdout)))) == 10
    starts = [line.split()[0] for line in done.stderr.splitlines()]
    assert starts == ["Using", "Picked", "Best", "Rows", "Certified:", "Value:", "Warning:"]


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    words = ["select", "data.parquet", "--k", "3", "--output", "picks.csv"]
    shown = b""
    with subprocess.Popen([*COMMAND, *words], env=ENVIRONMENT, stderr=theirs) as job:
        os.close(theirs)
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert job.returncode == 0 and b"Reading" in shown and b"/900" in shown


@pytest.mark.parametrize(
    ("name", "content", "flags"),
    [
        ("bom.csv", as_csv().encode("utf-8-sig"), ""),
        ("utf16.tsv", as_csv(delimiter="\t").encode("utf-16"), ""),
        (
            "excel.csv",
            as_csv(delimiter=";", decimal=",").replace("\n", "\r\n").encode("cp1252"),
            "--encoding cp1252",
        ),
        ("titled.csv", ("Export of May\n\n" + as_csv().replace("\n050", "\n\n050")).encode(), ""),
        ("header.csv", as_csv().replace("a,b,c", " A , B,C").encode(), "--columns a,b,c"),
        ("zipped.csv.gz", gzip.compress(as_csv().encode()), ""),
        (
            "indexed.csv",
            "".join(f"{i or ''},{line}\n" for i, line in enumerate(as_csv().splitlines())).encode(),
            "",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.slow
def test_files_as_people_save_them_give_the_clean_files_picks(select, name, content, flags):
    with open(name, "wb") as file:
        file.write(content)
    picks, _ = select(f"{name} --k 4 {flags}")
    rows = ss.select(X[:120, :3].astype(float).round(3), 4).indices.tolist()
    assert picks["_row"].to_pylist() == rows
    assert picks["code"].to_pylist() == [f"{i:03}" for i in rows]
    assert picks["note"].to_pylist() == [f"café {i}" for i in rows]


def test_text_stays_text(run):
    write("t.csv", '_rank,big,text,x\nr,1234567890123456789,"=1+1 <b>",2\n')
    line = "select t.csv --k 1 --columns x --objective feature-based"
    (row,) = csv.DictReader(io.StringIO(run(line).out))
    assert (row["_rank_input"], row["big"], row["text"]) == (
        "r",
        "1234567890123456789",
        "'=1+1 <b>",
    )
    run(line + " --output p.jsonl --report r.html")
    row = json.loads(read("p.jsonl"))
    assert (row["text"], row["x"], row["_rank"]) == ("=1+1 <b>", 2, 1)
    assert "=1+1 &lt;b&gt;" in read("r.html")


def test_json_lines_keep_mixed_types_and_long_integers(run):
    rows = [{"m": 1, "n": 10**20, "v": [1, 0]}, {"m": {"a": "b"}, "n": 1, "v": [0, 2]}]
    write("t.jsonl", "".join(json.dumps(row) + "\n" for row in rows))
    run("select t.jsonl --k 2 --objective feature-based --output p.jsonl")
    picks = [json.loads(line) for line in read("p.jsonl").splitlines()]
    assert [{name: pick[name] for name in "mnv"} for pick in picks] == rows[::-1]


@pytest.mark.parametrize("flags", ["", "--one-pass"])
def test_sparse_input_with_initial_rows(select, flags):
    x = sp.csr_array(X * (X > 0.5))
    sp.save_npz("sparse.npz", x)
    first, _ = select(f"sparse.npz --k 3 --objective feature-based {flags}")
    os.rename("picks.parquet", "first.parquet")
    more, report = select(
        f"sparse.npz --k 3 --objective feature-based --initial first.parquet {flags}"
    )
    rows = first["_row"].to_pylist() + more["_row"].to_pylist()
    assert len(set(rows)) == 6
    assert report["value"] == pytest.approx(np.sqrt(x[rows].sum(axis=0)).sum())


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("5\n9\n", ""),
        ("_row,other\n5,a\n9,b\n", ""),
        ("id\n5\n9\n", "--id-column id"),
        ("V\n" + "".join(f'"{X[i].tolist()}"\n' for i in (5, 9)), ""),
    ],
)
def test_score_takes_row_numbers_ids_or_whole_rows(run, text, flags):
    write("subset.csv", text)
    score = json.loads(
        run(f"score data.parquet --subset subset.csv --objective facility-location {flags}").out
    )
    s = oracles.similarities(X.astype(float), "cosine")
    assert score["value"] == pytest.approx(oracles.facility_location(s, [5, 9]))
    assert (score["size"], score["rows"]) == (2, 900)


def test_score_is_exact_where_select_estimates(run):
    x = clusters(5000)
    np.save("x.npy", x), np.save("rows.npy", np.array([1, 2, 3]))
    score = json.loads(
        run("score x.npy --subset rows.npy --objective facility-location --similarity dot").out
    )
    assert score["value"] == pytest.approx((x[1:4] @ x.T).max(axis=0).sum(dtype=float))


@pytest.mark.parametrize("flags", ["", "--one-pass"])
def test_an_edge_list(select, run, flags):
    write("edges.txt", "# a comment\nann bob\nann cy\nann dee\nbob cy\neve 007\neve fay\n")
    write("initial.txt", "ann\n")
    picks, report = select(f"edges.txt --k 1 --objective max-cut --initial initial.txt {flags}")
    assert (picks["node"].to_pylist(), report["value"], report["rows"]) == (["eve"], 5, 7)
    assert (
        json.loads(run("score edges.txt --objective revenue --subset picks.parquet").out)["value"]
        == 2
    )


def test_a_mixture_over_different_columns_with_item_weights(select):
    pq.write_table(
        TABLE.append_column("tags", pa.array([f"t{i % 7}" for i in range(900)])), "m.parquet"
    )
    write("weights.csv", "item,weight\nt3,100\n")
    picks, report = select(
        "m.parquet --k 2 --item-weights weights.csv",
        "--objective",
        "feature-based(vector=v) + 2*coverage(items=tags)",
    )
    assert "t3" in picks["tags"].to_pylist()
    assert report["value"] == pytest.approx(
        np.sqrt(X[picks["_row"].to_pylist()].sum(0)).sum() + 202
    )


@pytest.mark.parametrize("flags", ["", "--one-pass"])
def test_group_by(select, flags):
    picks, report = select(
        f"data.parquet --k 2 --group-by label --id-column id --objective feature-based {flags}",
        "--report=page.html",
    )
    assert picks["label"].to_pylist() == [0, 0, 1, 1, 2, 2]
    assert picks["_rank"].to_pylist() == [1, 2] * 3
    for label, own in enumerate(report["groups"]):
        rows = TABLE.take(np.arange(label, 900, 3))
        alone = ss.select(rows, 2, "feature-based", id_column="id", one_pass=bool(flags))
        assert (own["group"], own["value"]) == (label, pytest.approx(alone.value))
    assert report["value"] == pytest.approx(sum(own["value"] for own in report["groups"]))
    assert "<svg" in read("page.html")


def test_one_pass_reads_a_pipe():
    write("reference.csv", as_csv(50))
    words = [
        "select",
        "-",
        "--format",
        "csv",
        "--k",
        "3",
        "--one-pass",
        "--reference",
        "reference.csv",
    ]
    done = subprocess.run(
        [*COMMAND, *words],
        input=as_csv(900).encode(),
        env=ENVIRONMENT,
        capture_output=True,
        check=True,
    )
    x = X[:, :3].astype(float).round(3)
    rows = [int(row["_row"]) for row in csv.DictReader(io.StringIO(done.stdout.decode()))]
    assert rows == ss.select(x, 3, one_pass=True, reference=x[:50]).indices.tolist()


@pytest.mark.parametrize("flags", ["--bad-rows bad.jsonl", "--bad-rows bad.csv --one-pass"])
def test_bad_rows_are_set_aside(select, flags):
    write("t.csv", as_csv(40) + "x,y,1,oops,3\nx,y,1\nx,y,inf,2,3\nz,y,9,9,9\n")
    picks, report = select(f"t.csv --k 1 --objective feature-based {flags}")
    name = flags.split()[1]
    lines = read(name).splitlines()
    bad = list(csv.DictReader(lines) if name.endswith("csv") else map(json.loads, lines))
    assert [(int(row["row"]), row["column"] or None) for row in bad] == [
        (40, "b"),
        (41, None),
        (42, "a"),
    ]
    assert "oops" in bad[0]["reason"] and all(
        row["content"] and row["file"] == "t.csv" for row in bad
    )
    assert (report["rows"], report["rows_rejected"], picks["_row"].to_pylist()) == (41, 3, [43])


@pytest.mark.parametrize(
    ("text", "size", "says"),
    [
        ("", 0, "no rows"),
        ("a,b\n", 0, "no rows"),
        ("a,b\n1,2\n", 1, "no more rows"),
        ("a,b\n" + "1,2\n" * 5, 3, "more would lower the value"),
    ],
)
def test_fewer_rows_than_k(run, text, size, says):
    write("t.csv", text)
    assert says in run("select t.csv --k 4 --output p.parquet --report r.html").err
    assert len(pq.read_table("p.parquet")) == size


@pytest.mark.parametrize(
    ("line", "parts"),
    [
        ("select gone.csv --k 2", ["gone.csv"]),
        ("select data.parquet", ["--k"]),
        ("select data.parquet --k 0", ["--k must be", "not 0"]),
        ("select data.parquet --k 2 --effort 0", ["--effort must be"]),
        ("select data.parquet --k 2 --redundancy -1", ["--redundancy must be"]),
        ("select data.parquet --k 2 --gamma 1", ["--gamma is for --similarity rbf only"]),
        ("select data.parquet --k 2 --objective log-det(sigma=0)", [": sigma= must be"]),
        ("select data.parquet --k two", ["--k", "'two'"]),
        ("select data.parquet --k 2 --vector vv", ["data.parquet", "'vv'", "did you mean 'v'"]),
        ("select data.parquet --k 2 --columns lable", ["data.parquet", "did you mean 'label'"]),
        ("select nan.parquet --k 2", ["nan.parquet, row 700, column 'v'", "NaN", "--bad-rows"]),
        ("select ragged.jsonl --k 2", ["ragged.jsonl, row 2, column 'v'", "has 1 values"]),
        ("select cell.csv --k 2", ["cell.csv, row 120, column 'c'", "n/x"]),
        ("select data.parquet --k 2 --objective facility_locaton", ["'facility-location'"]),
        ("select data.parquet --k 2 --objective gone:f", ["cannot import 'gone'"]),
        ("select data.parquet --k 2 --sigma 2", ["--sigma does not apply to graph-cut"]),
        ("select data.parquet --k 2 --simlarity dot", ["did you mean '--similarity'"]),
        ("select data.parquet --k 2 --id_column id", ["did you mean '--id-column'"]),
        ("select data.parquet --k 2 --direct_num_worker 2", ["'--direct_num_workers'"]),
        ("select data.parquet --k 2 --direct_num_workers x", ["--direct_num_workers"]),
        ("select data.parquet --k 2 --runner Nope", ["--runner", "Nope"]),
        ("select data.parquet --k 2 --one-pass", ["--reference"]),
        ("select data.parquet --k 50 --preset exhaustive", ["subsets", "lower --k"]),
        ("select data.parquet --k 2 --report data.parquet", ["data.parquet", "input"]),
        ("select data.parquet --k 2 --report gone/r.json", ["gone"]),
        ("select data.parquet --k 2 --initial far.txt", ["not in the input", "900"]),
        ("selct data.parquet", ["did you mean 'select'"]),
    ],
)
def test_bad_input_exits_2_with_one_message_and_leaves_earlier_output(run, line, parts):
    broken = X.copy()
    broken[700, 1] = np.nan
    pq.write_table(vector_table(broken), "nan.parquet", row_group_size=200)
    write("ragged.jsonl", '{"v": [1, 2]}\n{"v": [3, 4]}\n{"v": [5]}\n')
    write("cell.csv", as_csv() + "x,y,1,2,n/x\n")
    write("far.txt", "900\n")
    write("picks.csv", "earlier")
    before = sorted(os.listdir())
    message = run(line, "--output", "picks.csv", "--quiet", status=2).err
    assert message.count("\n") == 1 and "while running" not in message
    assert all(part in message for part in parts), message
    assert read("picks.csv") == "earlier" and sorted(os.listdir()) == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--goal diverse --radius 1e300", "--radius must be between"),
        ("--objective graph-cut --redundancy 1e308", "values overflow"),
        ("--objective 1e308*graph-cut", "values overflow"),
        (f"--objective log-det(sigma={10**400})", "must be a number above 0"),
    ],
    ids=["radius", "redundancy", "weight", "integer"],
)
def test_a_huge_number_is_refused(run, flags, message):
    assert message in run(f"select data.parquet --k 2 {flags}", status=2).err


def test_ctrl_c_during_the_first_imports_is_one_line():
    script = (
        "import signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def interrupt(event, details):\n"
        "    if event == 'import' and details[0] == 'numpy':\n"
        "        signal.raise_signal(signal.SIGINT)\n"
        "sys.addaudithook(interrupt)\n"
        "import subsieve.__main__\n"
    )
    line = [sys.executable, "-c", script, "select", "data.parquet", "--k=2"]
    done = subprocess.run(line, env=ENVIRONMENT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "subsieve: interrupted\n")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_ctrl_c_leaves_nothing_behind(number):
    write(
        "slow.py",
        "import time\ndef f(rows):\n    open('started', 'w').close()\n    time.sleep(60)\n",
    )
    write("picks.csv", "earlier")
    os.mkdir("temporary")
    words = ["select", "data.parquet", "--k", "2", "--objective", "slow:f", "--output", "picks.csv"]
    environment = {**ENVIRONMENT, "TMPDIR": os.path.abspath("temporary")}
    with subprocess.Popen(
        [*COMMAND, *words],
        env=environment,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # the tests may run under nohup
    ) as job:
        while not os.path.exists("started") and job.poll() is None:
            time.sleep(0.05)
        job.send_signal(number)
        assert job.communicate()[1].endswith("subsieve: interrupted\n") and job.returncode == 130
    assert read("picks.csv") == "earlier" and not os.listdir("temporary")
    assert not [name for name in os.listdir() if name.startswith(".")]


def test_a_full_disk_leaves_the_earlier_report(run):
    write("r.json", "earlier")
    message = run("select data.parquet --k 2 --report r.json --report /dev/full", status=1).err
    assert "/dev/full: No space left on device" in message and read("r.json") == "earlier"


def test_check_shows_counterexamples(run, monkeypatch):
    write(
        "mine.py", "def square(rows): return len(rows) ** 2\ndef debt(rows): return 1 - len(rows)\n"
    )
    monkeypatch.syspath_prepend(os.getcwd())
    shown = run("check data.parquet --objective mine:square", status=1).out
    assert "Not submodular" in shown and "0 -> 1, gain 1" in shown and "1 -> 4, gain 3" in shown
    shown = run("check data.parquet --objective mine:debt", status=1).out
    assert "negative value -1" in shown and "Not submodular" not in shown
    assert "No counterexample" in run("check data.parquet --objective log-det --trials 50").out


def test_help_leads_with_five_flags_and_an_example(capsys):
    for words in (["--help"], ["select", "--help"]):
        with pytest.raises(SystemExit, match="0"):
            main(words)
        lead = capsys.readouterr().out.partition("--report FILE  ")[0] + "--report"
        assert "--k 10% --goal representative" in lead
        flags = [line.split()[0] for line in lead.splitlines() if line.startswith("  --")]
        assert flags == ["--k", "--goal", "--text", "--output", "--report"]
