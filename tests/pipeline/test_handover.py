"""Workers that do not share the submitter's folder."""

import os
import stat

import pytest
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions

from subsieve.command.cli import main
from subsieve.command.launch import running
from subsieve.command.launch.handover import Handover, handover
from tests.helpers import DIGITS
from tests.stores import HDFS_FLAGS, Hdfs


@pytest.mark.parametrize("marked", [False, True], ids=["another disk", "a one-way copy"])
def test_the_run_stops_and_the_earlier_output_stays(tmp_path, monkeypatch, capsys, marked):
    wire, output, elsewhere = running.wire, tmp_path / "picks.csv", Handover(str(tmp_path / "far"))
    if marked:
        elsewhere.put("submitted", "", True)
    monkeypatch.setattr(running, "wire", lambda a, b, _, d: wire(a, b, elsewhere, d))
    output.write_text("earlier")
    assert main(["select", DIGITS, "--k=2", "--group-by=digit", f"--output={output}"]) == 2
    assert "--temp_location" in capsys.readouterr().err and output.read_text() == "earlier"


def test_other_users_can_write_to_a_shared_folder_but_not_find_it(tmp_path):
    with handover(str(tmp_path), shared=True) as out:
        modes = [
            stat.S_IMODE(os.stat(p).st_mode) for p in (out.folder, os.path.dirname(out.folder))
        ]
    assert modes == [0o777, 0o711] and not os.listdir(tmp_path)


def test_a_step_is_retried_on_hdfs(tmp_path, monkeypatch):
    Hdfs(monkeypatch, tmp_path)
    FileSystems.set_options(PipelineOptions(HDFS_FLAGS))
    with handover("hdfs://tmp") as out:
        for name, value in [("a", 1), ("a", 2), ("b", 3), ("b", 4)]:
            out.put("rows", name, value)
        cut_short = max(tmp_path.glob("tmp/*/rows-b*"))
        cut_short.write_bytes(cut_short.read_bytes()[:3])
        assert list(out.get("rows")) == [2, 3]
    assert not os.listdir(tmp_path / "tmp")
