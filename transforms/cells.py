"""Beam state of any size, spread over many bags so that no one cell grows large."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import apache_beam as beam
from apache_beam.transforms.userstate import BagStateSpec

from transforms import parcels

F = TypeVar("F", bound=Callable[..., Any])

# One key can hold 2 GB before a cell reaches 64 MB.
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


def store(cells: Sequence[Any], slices: Iterable[bytes]) -> None:
    for piece in slices:
        cells[parcels.spread_number(piece) % len(cells)].add(piece)


def drain(cells: Sequence[Any]) -> list[Any]:
    """Empty the cells, and return the objects that they held."""
    slices: list[bytes] = []
    for cell in cells:
        if held := list(cell.read()):
            slices += held
            cell.clear()
    return parcels.unpack(slices)
