"""Channels, which carry values from the step that computes them to the steps that need them.

A step (see `steps.py`) wraps a plain function that knows nothing of Beam. A channel writes one of
the function's return values to a PCollection, and reads it back as an argument of a later step's
function. The PCollection is stored under the channel's name in the flow, which is the dict of
PCollections that stages pass along.

Each call of a step has a *key*. The key starts with the group's name. If the call is for one *part*
of a group, such as a partition or a bucket of rows, the part's numbers follow.

| channel          | the writing step returns      | the reading step receives                |
| ---------------- | ----------------------------- | ---------------------------------------- |
| `Channel`        | any value                     | that value, in one call for each value   |
| `OnePerGroup`    | the group's only value        | that value                               |
| `ManyPerGroup`   | one of the group's values     | all of the group's values                |
| `MergedPerGroup` | one of the group's values     | all of the group's values, merged        |
| `PerPart`        | a dict from part to value     | the value for the part that it works on  |
| `Gathered`       | a dict from part to value     | all values for the part that it works on |
| `Shuffled`       | a dict from bucket to rows    | a bucket's rows, in one call per bucket  |
| `Sent`           | a dict from bucket to a value | a bucket's values, likewise              |
"""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import apache_beam as beam

from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.hints import declare_type
from subsieve.beam.plumbing.merging import merge_by_group
from subsieve.beam.plumbing.store import Batcher, StoredValue, put
from subsieve.plan.job import Job

Key = tuple[Any, ...]

# A channel returns this if the group or part has no value. The reading step is then skipped.
ABSENT = object()

# How many parts share one key of a side input. More parts mean fewer requests to the runner, but
# each request returns more that is not needed. One byte must tell them apart. The value is a guess.
_PARTS_PER_KEY = 64


@dataclass
class BundleContext:
    """The job, and scratch state that lasts for one Beam bundle, for channels to use as they write.

    A channel that keeps something in `state` may only be written by a `Scan` step, because other
    steps may write from several threads at once.
    """

    job: Job
    state: dict[str, Any] = field(default_factory=dict)


class SideInputReader:
    """Unpacks each group's values from Beam side inputs, and caches them for the next call.

    When the cache exceeds `max_bytes`, the groups that were used least recently are dropped, but
    the latest group always stays. With a `max_bytes` of 0, nothing is cached.
    """

    def __init__(self, job: Job, max_bytes: int) -> None:
        self.grouped, self.max_bytes, self.size = job.search.grouped, max_bytes, 0
        self.cache: OrderedDict[str, dict[str, tuple[Any, int]]] = OrderedDict()

    def get(self, channel: "ManyPerGroup", side: Any, group: str) -> Any:
        """Return a channel's value for one group, from the cache or else from the side input."""
        cached = self.cache.setdefault(group, {}) if self.max_bytes else {}
        if channel.name not in cached:
            pieces = list(side[group] if self.grouped else (piece for _, piece in side))
            size = 1024 + sum(map(slices.size_of, pieces))
            cached[channel.name] = channel.value_of(slices.unpack(pieces)), size
            self.size += size
        if self.max_bytes:
            self.cache.move_to_end(group)
        while self.size > self.max_bytes and len(self.cache) > 1:
            self.size -= sum(size for _, size in self.cache.popitem(last=False)[1].values())
        return cached[channel.name][0]


@dataclass(frozen=True)
class Channel:
    """A named PCollection that carries values from one step of a stage to later steps.

    This base class passes each value on unchanged, as a (group, value) element. A step that takes
    it runs once for each element. Subclasses override the methods that write and read, to pass
    values as side inputs or through a shuffle.
    """

    name: str
    is_side_input: ClassVar[bool] = False

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterable[Any]:
        """Return the Beam elements that carry `value`, the result of a step's call for `key`."""
        return [(key[0], value)]

    def flush(self, bundle: BundleContext) -> Iterable[Any]:
        """Return the elements that `write` has buffered and not yet emitted, when a bundle ends."""
        return ()

    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        """Return the PCollection that later steps read, given the one that a step has `written`.

        This runs while the graph is built. A subclass may add a combine or a shuffle here.
        """
        declare_type(Any, written)
        return written

    def side_input(self, job: Job, collection: beam.PCollection) -> Any:
        """Return the Beam side input through which steps read `collection`, if they use one."""
        return None

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        """Return this channel's value for the step's call with `key`, or `ABSENT` to skip the call.

        The value comes from the side input `side`, or from the step's main input `element`. This
        runs on the runner's thread, which is the only one that may touch side inputs.
        """
        return element

    def load(self, value: Any) -> Any:
        """Turn the result of `read` into the step's argument, for example by loading it from disk.

        This runs on the thread that calls the step's function, so slow work belongs here.
        """
        return value

    def rows(self, loaded: Any) -> int:
        """Return how many input rows a loaded value holds, for the progress bar."""
        return 0


@dataclass(frozen=True)
class KeyPart(Channel):
    """A pseudo-channel that passes one item of a call's key, such as the group's name, to a step.

    It has no PCollection. `index` says which item of the key to pass.
    """

    index: int

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return key[self.index]


GROUP = KeyPart("", 0)  # the group's name
NUMBER = KeyPart("", 1)  # the number that follows it in the key, such as a bucket's


@dataclass(frozen=True)
class GlobalValue(Channel):
    """A channel that reads a single value, shared by all groups, from a side input.

    If `attribute` is set, the step receives that attribute of the value.
    """

    attribute: str | None = None
    is_side_input = True

    def side_input(self, job: Job, collection: beam.PCollection) -> Any:
        return beam.pvalue.AsSingleton(collection)

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return getattr(side, self.attribute) if self.attribute else side


@dataclass(frozen=True)
class ManyPerGroup(Channel):
    """A channel that collects many values for each group, and passes them all as a side input.

    The values may be of any size. Empty ones are left out.

    Attributes:
        join: Turns the list of a group's values, which come in no fixed order, into the argument
            that the reading step receives.
    """

    join: Callable[[list[Any]], Any] = list
    is_side_input = True

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterable[Any]:
        return slices.pack(key[0], value, bundle.job.scratch) if value else ()

    def side_input(self, job: Job, collection: beam.PCollection) -> Any:
        if job.search.grouped:
            return slices.by_key(collection)
        declare_type(tuple[str, bytes], collection)
        return beam.pvalue.AsIter(collection)  # runners need less memory for this than for a map

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return reader.get(self, side, key[0])

    def value_of(self, values: list[Any]) -> Any:
        """Return the argument that a step receives, given all values written for its group."""
        return self.join(values)


@dataclass(frozen=True)
class OnePerGroup(ManyPerGroup):
    """A channel that holds at most one value for each group, and passes it as a side input.

    A step that takes the channel is skipped for a group that has no value, unless it takes
    `channel.or_none()`.

    Attributes:
        groups: The name of a further PCollection, which lists the groups that have a value. If that
            list is empty, a scan that takes this channel does not read the input at all.
        missing: Makes the value that a step receives for a group that has none.
    """

    groups: str | None = None
    missing: Callable[[], Any] | None = None

    def or_none(self) -> Self:
        """Return a copy of the channel that reads a missing value as None, and skips no step."""
        return replace(self, missing=type(None))

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterator[Any]:
        yield from slices.pack(key[0], value, bundle.job.scratch)
        if self.groups:
            yield beam.pvalue.TaggedOutput(self.groups, key[0])

    def value_of(self, values: list[Any]) -> Any:
        return values[0] if values else self.missing() if self.missing else ABSENT


@dataclass(frozen=True)
class MergedPerGroup(ManyPerGroup):
    """A channel that merges each group's values into one, and passes that as a side input.

    Attributes:
        kind: The class of the values. It must have a `merge` method, and calling it without
            arguments must give an empty value.
    """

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
    """A channel that sends one value to each part of a group, such as a partition or a bucket.

    The writing step returns a dict from a part's number, or tuple of numbers, to its value. The
    reading step is skipped for a part that was sent nothing.

    The values travel in a side input, where each key costs a request to the runner, and a
    millisecond for Beam to measure the size of the answer. So neighbouring parts share a key, and
    each slice of a pickled value starts with a byte that says which part it is for.
    """

    is_side_input = True

    def write(self, bundle: BundleContext, key: Key, value: Mapping[Any, Any]) -> Iterator[Any]:
        for part, part_value in value.items():
            shared_key, prefix = _address(
                (key[0], *part) if isinstance(part, tuple) else (key[0], part)
            )
            for _, piece in slices.pack(shared_key, part_value, bundle.job.scratch):
                yield shared_key, prefix + piece

    def side_input(self, job: Job, collection: beam.PCollection) -> Any:
        return slices.by_key(collection)

    def pieces(self, side: Any, key: Key) -> Iterator[bytes]:
        """Yield the byte slices of the pickled values that were sent to the part named by `key`."""
        shared_key, prefix = _address(key)
        return (piece[1:] for piece in side[shared_key] if piece.startswith(prefix))

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return next(iter(slices.unpack(self.pieces(side, key))), ABSENT)


@dataclass(frozen=True)
class Gathered(PerPart):
    """A channel through which many calls send values to one part of a group, such as a bucket.

    The reading step receives a list of all values that were sent to its part, which may be empty.
    """

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return slices.unpack(self.pieces(side, key))


def _address(key: Key) -> tuple[str, bytes]:
    """Return the side-input key that holds a part's values, and the byte that marks them there.

    `key` is the group's name, followed by the part's numbers.
    """
    group, *leading, last = key
    shared, offset = divmod(last, _PARTS_PER_KEY)
    return f"{'.'.join(map(str, [*leading, shared]))}/{group}", bytes([offset])


@dataclass(frozen=True)
class Shuffled(Channel):
    """A channel that moves rows to numbered buckets through a GroupByKey.

    The writing step, which must be a scan, returns a dict from bucket number to rows. Rows for one
    bucket are buffered and joined into larger batches before the shuffle. The reading step runs
    once for each bucket, and receives a list of the batches.

    Attributes:
        join: Joins a list of buffered values into one batch.
        count: Returns the number of rows in a batch, for the progress bar.
    """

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
        declare_type(tuple[tuple[str, int], Any], written)
        return written | f"Shuffle {label}" >> beam.GroupByKey()

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> list[StoredValue]:
        return list(element)

    def load(self, value: list[StoredValue]) -> list[Any]:
        return [handle.get() for handle in value]

    def rows(self, loaded: list[Any]) -> int:
        return sum(map(self.count, loaded))


@dataclass(frozen=True)
class Sent(Shuffled):
    """A channel that moves values to numbered buckets through a GroupByKey, without batching them.

    Use it for values that are already large. Unlike `Shuffled` it buffers nothing, so any kind of
    step may write to it.
    """

    join: Callable[[list[Any]], Any] = list

    def write(self, bundle: BundleContext, key: Key, value: Mapping[int, Any]) -> Iterator[Any]:
        handles = put(bundle.job.scratch, value.values()) if value else []
        return zip(((key[0], bucket) for bucket in value), handles, strict=True)
