"""Beam state of any size, spread over many bags so that none grows large."""

import copy
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import apache_beam as beam
from apache_beam.transforms.userstate import BagStateSpec

from subsieve.beam.plumbing import slices
from subsieve.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

# Bags take turns, so one key can hold 1.5 GB before any reaches 64 MB.
_FILL_BYTES = 24 << 20
SPECS = [BagStateSpec(f"cell{i}", beam.coders.BytesCoder()) for i in range(32)]

_VERSION = 3  # of all that a stream keeps in state


@dataclass
class Versioned:
    """A small cell beside the bags. It outlives the code that wrote it if a job is updated."""

    version: int = field(default_factory=lambda: _VERSION)

    @classmethod
    def read(cls, cell: Any) -> Self:
        """A copy of what is in the cell, or a new one."""
        found: Self | None = cell.read()
        if found is not None and vars(found).get("version") != _VERSION:
            raise InputError(
                "the job's state was written by another version of subsieve: drain the job with "
                "that version, and start this one without its state"
            )
        return cls() if found is None else copy.deepcopy(found)


def with_bags(method: F) -> F:
    """Declare a state parameter for each bag, after the method's own parameters.

    Beam passes them to `process` by position and to a timer callback by name, so the method
    takes them as `*bags` or as `**bags`.
    """
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    own = [each for each in inspect.signature(method).parameters.values() if each.kind == kind]
    bags = [inspect.Parameter(s.name, kind, default=beam.DoFn.StateParam(s)) for s in SPECS]
    vars(method)["__signature__"] = inspect.Signature([*own, *bags])
    return method


def in_order(bags: Mapping[str, Any]) -> list[Any]:
    return [bags[spec.name] for spec in SPECS]


def store(bags: Sequence[Any], pieces: Iterable[bytes], stored: int = 0) -> int:
    """Add slices to bags that hold `stored` bytes, and return how many they hold now."""
    for piece in pieces:
        bags[stored // _FILL_BYTES % len(bags)].add(piece)
        stored += len(piece)
    return stored


def drain(bags: Sequence[Any], stored: int) -> list[Any]:
    """Empty the bags, and return the objects that they held."""
    pieces: list[bytes] = []
    for bag in bags[: -(-stored // _FILL_BYTES)]:
        pieces += bag.read()
        bag.clear()
    return slices.unpack(pieces)
