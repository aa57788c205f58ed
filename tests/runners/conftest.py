"""Beam flags for the engines that scripts/test_runners.sh starts.

Workers are processes of their own that see the installed packages and not the checkout. Code in a
test module reaches them inside the pickled pipeline; any other module needs `--files_to_stage`.
"""

import logging
import os
import shlex
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest
from apache_beam.internal.cloudpickle import cloudpickle

WORKER_BOOT = Path(__file__).with_name("worker_boot.py")


def _setting(name: str) -> str:
    if name not in os.environ:
        pytest.fail(f"{name} is not set: run scripts/test_runners.sh", pytrace=False)
    return os.environ[name]


def _new_homes() -> Path:
    return Path(tempfile.mkdtemp(prefix="workers-", dir=_setting("SUBSIEVE_SCRATCH")))


def _process_workers(homes: Path) -> list[str]:
    """Flags for workers that each run in a new folder under `homes`."""
    # -I keeps PYTHONPATH, the working directory and the script's folder off sys.path.
    command = shlex.join([sys.executable, "-I", str(WORKER_BOOT), f"--homes={homes}"])
    launcher = homes / "boot"
    launcher.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    launcher.chmod(0o755)
    return [
        "--environment_type=PROCESS",
        f"--environment_options=process_command={launcher}",
        # Saves a `pip freeze` for each job.
        "--experiments=disable_logging_submission_environment",
    ]


def _flink(endpoint: str) -> list[str]:
    return [
        "--runner=PortableRunner",
        f"--job_endpoint={endpoint}",
        "--parallelism=2",
        "--sdk_worker_parallelism=2",
        *_process_workers(_new_homes()),
    ]


@pytest.fixture
def flink() -> list[str]:
    """Flink with two slots and two workers. The first failure ends the job."""
    # The cache keeps workers alive between the stages of a job.
    return [*_flink(_setting("SUBSIEVE_FLINK_ENDPOINT")), "--environment_cache_millis=5000"]


@pytest.fixture
def flink_restarting() -> list[str]:
    """The same, restarting a failed job. A dead worker expires before the restarts run out."""
    kept = ["--environment_cache_millis=2000", "--environment_expiration_millis=25000"]
    return [*_flink(_setting("SUBSIEVE_FLINK_RESTARTING_ENDPOINT")), *kept]


@pytest.fixture
def prism() -> list[str]:
    """A running Prism server, which starts one worker for each job."""
    return [
        "--runner=PrismRunner",
        f"--job_endpoint={_setting('SUBSIEVE_PRISM_ENDPOINT')}",
        *_process_workers(_new_homes()),
    ]


@pytest.fixture
def direct() -> Iterator[list[str]]:
    """DirectRunner on a Prism that it starts. The test fails if Prism started no worker."""
    homes = _new_homes()
    yield [
        "--runner=DirectRunner",
        f"--prism_location={_setting('SUBSIEVE_PRISM_BINARY')}",
        *_process_workers(homes),
    ]
    assert any(homes.glob("*/started-by-prism")), "DirectRunner did not run the job on Prism"


@pytest.fixture(params=["flink", "prism", "direct"])
def engine(request: pytest.FixtureRequest) -> list[str]:
    """Each engine in turn."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def kill_flink_worker() -> Callable[[int], None]:
    """A function that kills a Python worker of this Flink, and refuses any other process."""
    flink_pid = int(_setting("SUBSIEVE_FLINK_PID"))

    def kill(pid: int) -> None:
        process = Path("/proc", str(pid))
        parent = int((process / "stat").read_text().rpartition(")")[2].split()[1])
        arguments = (process / "cmdline").read_text().split("\0")
        if parent != flink_pid or str(WORKER_BOOT) not in arguments:
            raise ValueError(f"process {pid} is not a Python worker of this Flink")
        os.kill(pid, signal.SIGKILL)

    return kill


@pytest.fixture(scope="module", autouse=True)
def _pickle_test_module_by_value(request: pytest.FixtureRequest) -> Iterator[None]:
    cloudpickle.register_pickle_by_value(request.module)
    yield
    cloudpickle.unregister_pickle_by_value(request.module)


def pytest_unconfigure() -> None:
    """Beam logs the end of DirectRunner's Prism at exit, to a stream that pytest has closed."""
    logging.disable()


def pytest_sessionfinish(session: pytest.Session) -> None:
    """Fail a run that skipped a test, so that a pass means that every engine really ran."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if reporter and reporter.stats.get("skipped") and session.exitstatus == pytest.ExitCode.OK:
        reporter.write_line("\nA skipped test fails the engine tests.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
