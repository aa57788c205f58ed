"""Channels, which carry values from the step that computes them to the steps that need them.

A step (see `steps.py`) wraps a plain function that knows nothing of Beam. A channel writes one of
the function's return values to a PCollection, and reads it back as an argument of a later step's
function. The PCollection is stored under the channel's name in the flow, which is the dict of
PCollections that stages pass along.

Each call of a step has a *key*. The key starts with the name of a *group*, the rows with one value
of --group-by. If the call is for one *part* of a group, such as a cluster of similar rows, the
part's numbers follow. A *bucket* is a part that a GroupByKey collects on one worker.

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
    """The job's options, and a dict in which a DoFn can buffer its outputs during one Beam bundle.

    The dict, `state`, is not thread-safe.
    """

    # So only the results of a `Scan` may use `state`. Other kinds of step emit their results from
    # several threads at once.

    job: Job
    state: dict[str, Any] = field(default_factory=dict)


class SideInputReader:
    """Unpickles the objects in Beam side inputs, and caches them for the next call.

    The objects, such as a random sample, are stored by group (a value of --group-by). When the
    cache exceeds `max_bytes`, the groups that were used least recently are dropped, but the latest
    group always stays. With a `max_bytes` of 0, nothing is cached.
    """

    def __init__(self, job: Job, max_bytes: int) -> None:
        self.grouped, self.max_bytes, self.size = job.search.grouped, max_bytes, 0
        self.cache: OrderedDict[str, dict[str, tuple[Any, int]]] = OrderedDict()

    def get(self, channel: "ManyPerGroup", side: Any, group: str) -> Any:
        """Return what an earlier pipeline step put into the side input `side`, unpickled.

        Only the data for `group`, a value of --group-by, is read. `channel` describes the side
        input, and decides whether the result is one object or a list. The result is cached.
        """
        # `channel.value_of` combines the group's unpickled values into one object.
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
    """Carries the return value of one function in a Beam pipeline to a later function.

    The values travel in a PCollection, which is known by `name`. This base class makes each value
    one element, and the later function is called once for each. Subclasses use a side input or a
    shuffle instead.
    """

    name: str
    is_side_input: ClassVar[bool] = False

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterable[Any]:
        """Turn `value`, the return value of a pipeline step's function, into Beam elements.

        By default there is one element, `(key[0], value)`. Here `key[0]` is the --group-by value of
        the rows that the step worked on.
        """
        return [(key[0], value)]

    def flush(self, bundle: BundleContext) -> Iterable[Any]:
        """Return any Beam elements that are still buffered when a bundle ends. By default, none."""
        return ()

    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        """Add any combine or shuffle that a step's output needs before later steps can read it.

        This runs while the Beam graph is built. By default it returns `written` unchanged.
        """
        declare_type(Any, written)
        return written

    def side_input(self, job: Job, collection: beam.PCollection) -> Any:
        """Wrap `collection` as a Beam side input, for the subclasses that pass their data that way.

        This base class returns None, because its data is the main input of the receiving ParDo.
        """
        return None

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        """Return the value that an earlier pipeline step sent, or `ABSENT` if it sent none.

        This base class returns `element`, the ParDo's main input. Subclasses may instead look up
        `key` in the side input `side`.
        """
        # `key` is (group name,), followed by the part's numbers if the call is for a part of the
        # group. `ABSENT` skips the call.
        # This runs on the runner's thread, which is the only one that may touch side inputs.
        return element

    def load(self, value: Any) -> Any:
        """Decode a value that was received from an earlier pipeline step, and return the result.

        For example, if `value` is a reference to a file, a subclass reads the file here. This base
        class returns `value` unchanged.
        """
        # This runs on the thread that calls the step's function, so slow work belongs here and not
        # in `read`.
        return value

    def rows(self, loaded: Any) -> int:
        """Return how far the progress bar should advance, in rows, once `loaded` is processed.

        `loaded` is data that an earlier pipeline step sent. By default it counts as 0 rows.
        """
        return 0


@dataclass(frozen=True)
class KeyPart(Channel):
    """Declares that an argument of a pipeline step's function is taken from the Beam key.

    The key is a tuple, and the function receives `key[index]`. For the key ("en", 7), an `index` of
    0 gives "en".
    """

    # Unlike the other channels, this one has no PCollection.
    index: int

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return key[self.index]


GROUP = KeyPart("", 0)  # the group's name
NUMBER = KeyPart("", 1)  # the number that follows it in the key, such as a bucket's


@dataclass(frozen=True)
class GlobalValue(Channel):
    """Passes the only element of a PCollection to a pipeline step's function, as a side input.

    If `attribute` is set, the function receives that attribute of the element.
    """

    attribute: str | None = None
    is_side_input = True

    def side_input(self, job: Job, collection: beam.PCollection) -> Any:
        return beam.pvalue.AsSingleton(collection)

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return getattr(side, self.attribute) if self.attribute else side


@dataclass(frozen=True)
class ManyPerGroup(Channel):
    """Collects values from all workers, and passes them to a later pipeline step as a side input.

    The values are collected separately for each group (the rows with one value of --group-by).

    Attributes:
        join: Turns the list of a group's values, in no fixed order, into what the later step
            receives.
    """

    # A value may be of any size. Empty values are not sent.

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
        """Combine the `values` from all workers into the one object that a later step receives.

        By default that object is simply the list of the values.
        """
        return self.join(values)


@dataclass(frozen=True)
class OnePerGroup(ManyPerGroup):
    """Passes one value, such as a random sample, to later pipeline steps as a side input.

    There is one value for each group (the rows with one value of --group-by).

    Attributes:
        groups: The name of an extra PCollection that lists the groups for which a value was sent.
        missing: Makes a default for a group that was sent no value. If it is None, later steps skip
            such a group.
    """

    # If the list named by `groups` is empty, a step that needs the value does not read the input
    # files at all.

    groups: str | None = None
    missing: Callable[[], Any] | None = None

    def or_none(self) -> Self:
        """Return an optional version of this input to a pipeline step.

        Normally the step is skipped if no earlier step sent a value for the input. With the
        optional version, the step runs and receives None.
        """
        return replace(self, missing=type(None))

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterator[Any]:
        yield from slices.pack(key[0], value, bundle.job.scratch)
        if self.groups:
            yield beam.pvalue.TaggedOutput(self.groups, key[0])

    def value_of(self, values: list[Any]) -> Any:
        return values[0] if values else self.missing() if self.missing else ABSENT


@dataclass(frozen=True)
class MergedPerGroup(ManyPerGroup):
    """Merges the values that a pipeline step returns, and gives the total to later steps.

    There is one total for each group (a value of --group-by). It travels as a side input.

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
    """Sends a separate value to each numbered part of the data, from one pipeline step to another.

    A part is a set of rows that one worker handles, such as a cluster. The sending step returns a
    dict from a part's number, or tuple of numbers, to its value. The receiving step is skipped for
    a part that was sent nothing.
    """

    # The values travel in a side input, where each key costs a request to the runner, and a
    # millisecond for Beam to measure the size of the answer. So neighbouring parts share a key, and
    # each slice of a pickled value starts with a byte that says which part it is for.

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
        """Yield the pickle of the value that an earlier step sent to `key`, in chunks of bytes.

        The chunks are read from the Beam side input `side`.
        """
        # `key` is (group name, the numbers that name a part of the group).
        shared_key, prefix = _address(key)
        return (piece[1:] for piece in side[shared_key] if piece.startswith(prefix))

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return next(iter(slices.unpack(self.pieces(side, key))), ABSENT)


@dataclass(frozen=True)
class Gathered(PerPart):
    """A side input that works like a GroupByKey: it collects all values sent to each number.

    Each call of the sending step returns a dict from number to value. The receiving step's call for
    number n gets a list of all values that were sent to n. The list may be empty.
    """

    # Each number names a part of the data, a set of rows that one worker handles.

    def read(self, reader: SideInputReader, side: Any, key: Key, element: Any) -> Any:
        return slices.unpack(self.pieces(side, key))


def _address(key: Key) -> tuple[str, bytes]:
    """Turn a key (group name, one or more numbers) into (a side-input key, a one-byte prefix).

    To save requests to the runner, 64 consecutive numbers share one side-input key. The prefix
    tells their values apart. For example, ("a", 65) gives the key "1/a" and the byte 1.
    """
    group, *leading, last = key
    shared, offset = divmod(last, _PARTS_PER_KEY)
    return f"{'.'.join(map(str, [*leading, shared]))}/{group}", bytes([offset])


@dataclass(frozen=True)
class Shuffled(Channel):
    """Moves rows from one pipeline step to the next through a GroupByKey, in numbered buckets.

    The sending step returns a dict from bucket number to rows. Rows for one bucket are buffered and
    joined into larger batches before the shuffle. The receiving step runs once for each bucket, and
    gets a list of the batches.

    Attributes:
        join: Joins a list of buffered values into one batch.
        count: Returns the number of rows in a batch, for the progress bar.
    """

    # The buffer is not thread-safe, so the sender must be a `Scan`.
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
    """Moves large values from one pipeline step to the next through a GroupByKey.

    The sending step returns a dict from an integer key to a value. The receiving step runs once for
    each key, and gets a list of that key's values.
    """

    # Unlike `Shuffled`, this buffers nothing, so several threads may send.
    join: Callable[[list[Any]], Any] = list

    def write(self, bundle: BundleContext, key: Key, value: Mapping[int, Any]) -> Iterator[Any]:
        handles = put(bundle.job.scratch, value.values()) if value else []
        return zip(((key[0], bucket) for bucket in value), handles, strict=True)
