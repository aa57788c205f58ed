"""Checks the option `device`, which says where PyTorch runs a named model.

The spelling is checked when the job is planned. Whether the device exists is checked only where the
model is loaded, because the workers may have a GPU that the submitting machine lacks.
"""

import importlib
import re
from typing import Any

from subsieve.columns.base import ColumnError
from subsieve.columns.embedding.models import one_line
from subsieve.errors import InputError, option

# The kinds of device on which PyTorch or one of its plugins computes, with an optional number.
_DEVICE = re.compile(r"(cpu|cuda|mps|xpu|hpu|npu|mlu|musa|mtia|xla)(:(0|[1-9][0-9]?))?")


def check_device(device: Any) -> str:
    """Return the name of a device, given as text or as a `torch.device`, or raise InputError."""
    if not _DEVICE.fullmatch(name := str(device)):
        raise InputError(
            f"{option('device')} must be a device of PyTorch, such as cpu, cuda, cuda:1 or mps, "
            f"not {device!r}"
        )
    return name


def require_device(device: str) -> None:
    """Raise an error that lists this machine's devices if PyTorch cannot use `device` here."""
    torch = importlib.import_module("torch")
    try:
        torch.zeros(1, device=device)
    except Exception as error:  # the type of the error depends on the kind of device
        accelerator = torch.accelerator.current_accelerator(check_available=True)
        numbers = range(torch.accelerator.device_count() if accelerator else 0)
        present = ", ".join(["cpu", *(f"{accelerator.type}:{number}" for number in numbers)])
        raise ColumnError(
            f"the device {device} is not available on the machine that runs the model, where "
            f"PyTorch finds only: {present} ({one_line(error)[:200]})"
        ) from error
