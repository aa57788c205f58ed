"""What can be checked of Dataflow without the service. These run where no other host exists."""

import shutil
import subprocess
import sys

import pytest
from apache_beam.options import pipeline_options
from apache_beam.runners.dataflow.dataflow_runner import DataflowRunner
from apache_beam.runners.portability.stager import Stager

from subsieve.command.launch.engine import Engine
from subsieve.command.launch.fetching import FetchDestination
from subsieve.command.launch.handover import Handover
from subsieve.command.launch.wiring import wire
from subsieve.command.options import flags
from subsieve.command.options.file_job import plan_file_job
from subsieve.command.options.from_flags import request_from_flags
from tests.helpers import DIGITS, ROOT


@pytest.fixture
def checkout(tmp_path):
    """A copy, since Beam builds the package beside its setup.py."""
    for name in ("subsieve", "transforms", "pipeline"):
        shutil.copytree(ROOT / name, tmp_path / "checkout" / name, symlinks=True)
    for name in ("setup.py", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "checkout")
    return tmp_path / "checkout"


def test_the_graph_translates(monkeypatch):
    results, translate = [], DataflowRunner.run_pipeline
    monkeypatch.setattr(
        DataflowRunner,
        "run_pipeline",
        lambda *args: results.append(translate(*args)) or results[-1],
    )
    args = flags.COMMANDS["select"][1]().parse_args([DIGITS, "--k=10", "--columns=px*"])
    file_job = plan_file_job(request_from_flags(args))
    cloud = [
        "--project=some-project",
        "--region=us-central1",
        "--temp_location=gs://some-bucket/tmp",
    ]
    engine = Engine(["--runner=DataflowRunner", "--dry_run=True", "--no_auth", *cloud], 1)
    engine.run(
        lambda pipeline: wire(
            pipeline, file_job, Handover("gs://some-bucket/t"), FetchDestination({})
        )
    )
    graph = results[0].job.proto_pipeline
    names = {step.unique_name for step in graph.components.transforms.values()}
    assert {"Summarize", "Singletons", "Prime", "FanOut", "RunSieves", "PickBest"} <= names
    assert "beam:requirement:pardo:stateful:v1" in graph.requirements
    assert graph.ByteSize() < 1 << 20


def test_the_staged_package_installs_and_imports(checkout, tmp_path):
    options = pipeline_options.PipelineOptions(
        [f"--setup_file={checkout / 'setup.py'}", "--sdk_location=container"]
    )
    staged = Stager.create_job_resources(
        options, str(tmp_path), log_submission_env_dependencies=False
    )
    (package,) = (path for path, *_ in Stager.extract_staging_tuple_iter(staged))
    target = tmp_path / "worker"
    install = ["install", "--no-deps", "--no-index", "--no-build-isolation", f"--target={target}"]
    subprocess.run([sys.executable, "-m", "pip", *install, package], check=True)
    code = (
        f"import sys; sys.path.insert(0, {str(target)!r});"
        "import subsieve.command.launch.wiring, transforms, pipeline;"
        "print(subsieve.__file__, transforms.__file__, pipeline.__file__)"
    )
    found = subprocess.run(
        [sys.executable, "-I", "-c", code], capture_output=True, text=True, check=True
    )
    assert [path.startswith(str(target)) for path in found.stdout.split()] == [True] * 3
