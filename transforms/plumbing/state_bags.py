"""Lets a stateful DoFn keep large objects, by spreading their bytes over many Beam state bags.

Runners limit the size of one state cell. So a DoFn declares a fixed set of bags with `with_bags`,
adds the slices of pickled objects (see `slices.py`) with `store`, and gets the objects back with
`drain`. The DoFn itself must remember how many bytes the bags hold.
"""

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

# Each bag is filled with this many bytes before the next takes its turn. With 32 bags, one key can
# hold 1.5 GB before any bag reaches 64 MB.
_FILL_BYTES = 24 << 20
SPECS = [BagStateSpec(f"cell{i}", beam.coders.BytesCoder()) for i in range(32)]

# The version of everything that a stream keeps in state. Raise it when those classes change.
_VERSION = 4


@dataclass
class Versioned:
    """A base class for a streaming DoFn's small state record, which carries a version number.

    When a running job is updated, its state outlives the code that wrote it. The version lets the
    new code refuse such state with a clear error.
    """

    version: int = field(default_factory=lambda: _VERSION)

    @classmethod
    def read(cls, cell: Any) -> Self:
        """Return a copy of the record in a Beam state cell, or a new record if the cell is empty.

        Raise an `InputError` if the record was written with another version of the state format.
        """
        record: Self | None = cell.read()
        if record is not None and vars(record).get("version") != _VERSION:
            raise InputError(
                "the job's state was written by another version of subsieve: drain the job with "
                "that version, and start this one without its state"
            )
        return cls() if record is None else copy.deepcopy(record)


def with_bags(method: F) -> F:
    """Decorate a stateful DoFn's method so that Beam passes it 32 `BagState`s as extra arguments.

    Runners limit the size of one bag, so large objects are spread over many. `process` must accept
    the bags as `*bags`, and a timer callback as `**bags`.
    """
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    declared = [p for p in inspect.signature(method).parameters.values() if p.kind == kind]
    bags = [inspect.Parameter(s.name, kind, default=beam.DoFn.StateParam(s)) for s in SPECS]
    vars(method)["__signature__"] = inspect.Signature([*declared, *bags])
    return method


def in_order(bags: Mapping[str, Any]) -> list[Any]:
    """Turn the dict of `BagState`s that a timer callback receives into a list, sorted by number.

    Runners limit the size of one bag, so a stateful DoFn spreads its data over 32 numbered bags.
    """
    return [bags[spec.name] for spec in SPECS]


def store(bags: Sequence[Any], pieces: Iterable[bytes], stored: int = 0) -> int:
    """Append `pieces`, the chunks of a pickle, to Beam state, and return the total bytes stored.

    Runners limit the size of one bag, so each of `bags` takes about 24 MB before the next is used.
    `stored` is the number of bytes that they hold already.
    """
    for piece in pieces:
        bags[stored // _FILL_BYTES % len(bags)].add(piece)
        stored += len(piece)
    return stored


def drain(bags: Sequence[Any], stored: int) -> list[Any]:
    """Empty the state bags, which hold `stored` bytes, and return the unpickled objects in them."""
    pieces: list[bytes] = []
    for bag in bags[: -(-stored // _FILL_BYTES)]:
        pieces += bag.read()
        bag.clear()
    return slices.unpack(pieces)
