"""Beam state of any size, spread over many bags so that no one cell grows large."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import apache_beam as beam
from apache_beam.transforms.userstate import BagStateSpec

from subsieve.beam.plumbing import parcels

F = TypeVar("F", bound=Callable[..., Any])

# Cells take turns, so one key can hold 1.5 GB before any reaches 64 MB.
_FILL_BYTES = 24 << 20
SPECS = [BagStateSpec(f"cell{i}", beam.coders.BytesCoder()) for i in range(32)]


def with_cells(method: F) -> F:
    """Declare a state parameter for each cell, after the method's own parameters.

    Beam passes them to `process` by position and to a timer callback by name, so the method
    takes them as `*cells` or as `**cells`.
    """
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    own = [each for each in inspect.signature(method).parameters.values() if each.kind == kind]
    cells = [inspect.Parameter(s.name, kind, default=beam.DoFn.StateParam(s)) for s in SPECS]
    vars(method)["__signature__"] = inspect.Signature([*own, *cells])
    return method


def in_order(cells: Mapping[str, Any]) -> list[Any]:
    return [cells[spec.name] for spec in SPECS]


def store(cells: Sequence[Any], slices: Iterable[bytes], stored: int = 0) -> int:
    """Add slices to cells that hold `stored` bytes, and return how many they hold now."""
    for piece in slices:
        cells[stored // _FILL_BYTES % len(cells)].add(piece)
        stored += len(piece)
    return stored


def drain(cells: Sequence[Any], stored: int) -> list[Any]:
    """Empty the cells, and return the objects that they held."""
    slices: list[bytes] = []
    for cell in cells[: -(-stored // _FILL_BYTES)]:
        slices += cell.read()
        cell.clear()
    return parcels.unpack(slices)
