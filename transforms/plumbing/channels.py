"""Channels: how the values that one step gives reach the steps that take them.

A channel is one PCollection, under its name in the flow. A step's own elements have a *key*: the
group, and for a part of one its further numbers, such as a partition's name.

| channel     | a step gives            | a step takes                            |
| ----------- | ----------------------- | --------------------------------------- |
| `OnePerGroup`       | the group's value       | that value                              |
| `ManyPerGroup`      | one of many values      | all of the group's                      |
| `MergedPerGroup`    | one of many values      | their `merge`                           |
| `PerPart` | a value for each part   | its own part's                          |
| `Gathered`  | a value for each part   | all that were given for its own part    |
| `Shuffled`  | rows for each bucket    | one bucket's, as the step's own element |
| `Sent`      | the same, from any step | the same                                |
"""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import apache_beam as beam

from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.merging import merge_by_group
from subsieve.beam.plumbing.store import Batcher, StoredValue, put
from subsieve.plan.job import Job

Key = tuple[Any, ...]

ABSENT = object()  # read in place of a value that the group does not have: the step is skipped

_PARTS_A_KEY = 64


@dataclass
class BundleContext:
    """What a channel may use as it writes. One that keeps `state` can be given only by a scan."""

    job: Job
    state: dict[str, Any] = field(default_factory=dict)


class SideInputReader:
    """Unpacks side inputs, and remembers the latest groups' values up to a `budget` of bytes."""

    def __init__(self, job: Job, budget: int) -> None:
        self.grouped, self.budget, self.size = job.search.grouped, budget, 0
        self.kept: OrderedDict[str, dict[str, tuple[Any, int]]] = OrderedDict()

    def get(self, channel: "ManyPerGroup", side: Any, group: str) -> Any:
        own = self.kept.setdefault(group, {}) if self.budget else {}
        if channel.name not in own:
            pieces = list(side[group] if self.grouped else (piece for _, piece in side))
            size = 1024 + sum(map(slices.size_of, pieces))
            own[channel.name] = channel.value_of(slices.unpack(pieces)), size
            self.size += size
        if self.budget:
            self.kept.move_to_end(group)
        while self.size > self.budget and len(self.kept) > 1:
            self.size -= sum(size for _, size in self.kept.popitem(last=False)[1].values())
        return own[channel.name][0]


@dataclass(frozen=True)
class Channel:
    """Values as they are, keyed by group. A step that takes it runs once for each."""

    name: str
    is_side_input: ClassVar[bool] = False

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterable[Any]:
        return [(key[0], value)]

    def flush(self, bundle: BundleContext) -> Iterable[Any]:
        """What still waits at the bundle's end."""
        return ()

    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        """What goes into the flow."""
        declare(Any, written)
        return written

    def side_input(self, job: Job, collection: beam.PCollection) -> Any:
        return None

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        """On the runner's thread, which alone may touch side inputs."""
        return element

    def load(self, value: Any) -> Any:
        """The rest of reading, on the thread that runs the step."""
        return value

    def rows(self, loaded: Any) -> int:
        """How many rows an element stands for, in the progress bar."""
        return 0


@dataclass(frozen=True)
class KeyPart(Channel):
    """One place of the element's key. It is no PCollection."""

    place: int

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return key[self.place]


GROUP, NUMBER = KeyPart("", 0), KeyPart("", 1)


@dataclass(frozen=True)
class GlobalValue(Channel):
    """One value for all groups, or an `attribute` of it."""

    attribute: str | None = None
    is_side_input = True

    def side_input(self, job: Job, collection: beam.PCollection) -> Any:
        return beam.pvalue.AsSingleton(collection)

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return getattr(side, self.attribute) if self.attribute else side


@dataclass(frozen=True)
class ManyPerGroup(Channel):
    """Values of any size, of which empty ones are left out. `join` gets them in no fixed order."""

    join: Callable[[list[Any]], Any] = list
    is_side_input = True

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterable[Any]:
        return slices.pack(key[0], value, bundle.job.scratch) if value else ()

    def side_input(self, job: Job, collection: beam.PCollection) -> Any:
        if job.search.grouped:
            return slices.by_key(collection)
        declare(tuple[str, bytes], collection)
        return beam.pvalue.AsIter(collection)  # which engines hold in less memory

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return reader.get(self, side, key[0])

    def value_of(self, values: list[Any]) -> Any:
        return self.join(values)


@dataclass(frozen=True)
class OnePerGroup(ManyPerGroup):
    """A step is skipped for a group that has no value, unless it takes the channel `or_none`.

    Attributes:
        groups: The name in the flow of the groups that have one. If none has, a scan reads nothing.
    """

    groups: str | None = None
    missing: Callable[[], Any] | None = None

    def or_none(self) -> Self:
        return replace(self, missing=type(None))

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterator[Any]:
        yield from slices.pack(key[0], value, bundle.job.scratch)
        if self.groups:
            yield beam.pvalue.TaggedOutput(self.groups, key[0])

    def value_of(self, values: list[Any]) -> Any:
        return values[0] if values else self.missing() if self.missing else ABSENT


@dataclass(frozen=True)
class MergedPerGroup(ManyPerGroup):
    """Values of one `kind`, which gives an empty one when called."""

    kind: Callable[[], Any] = field(kw_only=True)

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterable[Any]:
        return [(key[0], value)]

    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        merged = merge_by_group(written, self.kind(), f"Merge {label}")
        return merged | f"Pack {label}" >> beam.FlatMapTuple(slices.pack)

    def value_of(self, values: list[Any]) -> Any:
        return values[0] if values else self.kind()


@dataclass(frozen=True)
class PerPart(Channel):
    """Given as a mapping from the parts' numbers. A part that gets nothing skips the step.

    Each key of a side input costs a request to the runner, and a millisecond for Beam to weigh the
    answer. So neighbouring parts share a key, and a first byte says whose each slice is.
    """

    is_side_input = True

    def write(self, bundle: BundleContext, key: Key, value: Mapping[Any, Any]) -> Iterator[Any]:
        for part, own in value.items():
            shared, byte = _address((key[0], *part) if isinstance(part, tuple) else (key[0], part))
            for _, piece in slices.pack(shared, own, bundle.job.scratch):
                yield shared, byte + piece

    def side_input(self, job: Job, collection: beam.PCollection) -> Any:
        return slices.by_key(collection)

    def pieces(self, side: Any, key: Key) -> Iterator[bytes]:
        shared, byte = _address(key)
        return (each[1:] for each in side[shared] if each.startswith(byte))

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return next(iter(slices.unpack(self.pieces(side, key))), ABSENT)


@dataclass(frozen=True)
class Gathered(PerPart):
    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return slices.unpack(self.pieces(side, key))


def _address(key: Key) -> tuple[str, bytes]:
    group, *first, last = key
    shared, own = divmod(last, _PARTS_A_KEY)
    return f"{'.'.join(map(str, [*first, shared]))}/{group}", bytes([own])


@dataclass(frozen=True)
class Shuffled(Channel):
    """Given as a mapping from bucket to rows, and taken as a list of those that `join` has made."""

    join: Callable[[list[Any]], Any]
    count: Callable[[Any], int] = len

    def write(self, bundle: BundleContext, key: Key, value: Mapping[int, Any]) -> Iterator[Any]:
        if self.name not in bundle.state:
            bundle.state[self.name] = Batcher(bundle.job.scratch, self.join)
        for bucket, rows in value.items():
            yield from bundle.state[self.name].add((key[0], bucket), rows, rows.nbytes)

    def flush(self, bundle: BundleContext) -> Iterable[Any]:
        return bundle.state.pop(self.name).flush() if self.name in bundle.state else ()

    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        declare(tuple[tuple[str, int], Any], written)
        return written | f"Shuffle {label}" >> beam.GroupByKey()

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> list[StoredValue]:
        return list(element)

    def load(self, value: list[StoredValue]) -> list[Any]:
        return [handle.get() for handle in value]

    def rows(self, loaded: list[Any]) -> int:
        return sum(map(self.count, loaded))


@dataclass(frozen=True)
class Sent(Shuffled):
    """Its values are large enough as they are, so it keeps no state."""

    join: Callable[[list[Any]], Any] = list

    def write(self, bundle: BundleContext, key: Key, value: Mapping[int, Any]) -> Iterator[Any]:
        handles = put(bundle.job.scratch, value.values()) if value else []
        return zip(((key[0], bucket) for bucket in value), handles, strict=True)
