"""Chooses a Beam runner from the user's flags, and runs a pipeline on it."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import (
    DirectOptions,
    GoogleCloudOptions,
    StandardOptions,
    TypeOptions,
)
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from subsieve.base.threads import cores
from subsieve.command.options.beam_flags import pipeline_options
from subsieve.errors import InputError, option
from subsieve.plan.options import OPTIONS

# The most local workers. Each decodes its own piece of the input, but for the arithmetic they all
# share one thread per core. The value is a guess.
_MAX_LOCAL_WORKERS = 8

# A worker's error reaches the submitting process as text, which ends with the step's name.
_INPUT_ERROR = re.compile(r"subsieve\.errors\.InputError: (.*)")
_STEP_NAME = re.compile(r" \[while running '.*")
# Matches an option in a message as Python spells it: `budget=`, `preset='fast'` or `one_pass=True`
# as a whole word, or the k of "k is 5".
_KEYWORD = re.compile(
    rf"(?<!\S)(?:({'|'.join(OPTIONS)})=(?:'([\w-]+)'|True)?(?=[,:;.]?(?:\s|$))|k(?= is \d))"
)


class Engine:
    """The Beam runner that the user's flags ask for, with its pipeline options.

    The default is Beam's `FnApiRunner`, because `DirectRunner` would first try to download another
    runner. Unless the flags set the number of workers, a local run gets at most `parallel_pieces`
    of them. That argument is the number of input pieces that can be read at the same time.

    Attributes:
        local: Whether the runner is `FnApiRunner`, whose workers are on this machine.
        in_process: Whether the workers are also threads of this process.
    """

    def __init__(self, beam_flags: Sequence[str], parallel_pieces: int) -> None:
        self.options = pipeline_options(beam_flags)
        runner = self.options.view_as(StandardOptions).runner
        self.local = runner is None or runner.lower().endswith(("fnapirunner", "fnapi"))
        direct = self.options.view_as(DirectOptions)
        self.in_process = self.local and direct.direct_running_mode != "multi_processing"
        if self.local and not any(flag.startswith("--direct_num_workers") for flag in beam_flags):
            direct.direct_num_workers = max(min(parallel_pieces, cores(), _MAX_LOCAL_WORKERS), 1)
        # Checking the graph's types takes much of a short run, and the tests already do it.
        if self.local:
            self.options.view_as(TypeOptions).pipeline_type_check = False
        try:
            self.runner = FnApiRunner() if self.local else beam.runners.create_runner(runner)
        except (ValueError, ImportError) as error:
            raise InputError(f"--runner: {error}") from None

    @property
    def temp_location(self) -> str | None:
        location: str | None = self.options.view_as(GoogleCloudOptions).temp_location
        return location

    @property
    def locations(self) -> dict[str, str]:
        """The folders that the runner writes its own files to, by the flag that names each."""
        options = self.options.view_as(GoogleCloudOptions)
        folders = {"--temp_location": options.temp_location}
        folders["--staging_location"] = None if self.local else options.staging_location
        return {flag: path for flag, path in folders.items() if path}

    def run(self, build: Callable[[beam.Pipeline], Any]) -> None:
        """Create a pipeline, let `build` add its steps, and run it to the end.

        An InputError on a worker is raised here as an InputError, without Beam's traceback.
        """
        try:
            pipeline = beam.Pipeline(self.runner, self.options)
        except ValueError as error:
            raise InputError(str(error)) from None
        build(pipeline)
        try:
            self._wait(pipeline.run())
        except Exception as error:
            if self.in_process and str(error).startswith("KeyboardInterrupt"):
                raise KeyboardInterrupt from error  # it arrived inside a DoFn, and Beam wrapped it
            found = [str(error)] if isinstance(error, InputError) else []
            for message in found or _INPUT_ERROR.findall(str(error))[-1:]:
                raise InputError(_with_flags(_STEP_NAME.sub("", message))) from error
            raise

    @staticmethod
    def _wait(result: Any) -> None:
        """Wait for a running pipeline, cancel it on Ctrl-C, and raise an error if it failed."""
        try:
            state = result.wait_until_finish() or result.state
        except KeyboardInterrupt:
            result.cancel()
            raise
        if state != beam.runners.runner.PipelineState.DONE:
            raise RuntimeError(f"the job ended in state {state}")


def _with_flags(message: str) -> str:
    """Return an error message with `budget=` rewritten as `--budget`, and so on for all options.

    The rewriting happens only when subsieve runs from the command line. For a Python caller, the
    keywords stay.
    """
    # The message comes from a worker, which always spells options as Python keywords.
    return _KEYWORD.sub(lambda found: option(found[1] or "k", found[2]), message)
