"""Converts an edge list to one row per node, for the objectives that pick nodes of a graph.

The conversion has two steps, so that it can run on many workers. Nodes are hashed into buckets.
`scatter` sends each edge to the buckets of both its ends, and `gather` turns the edges of one
bucket into rows, each of which lists a node's neighbours.

The weights of an edge that is repeated in one direction add up. In an undirected graph, an edge
that is listed in both directions counts once, with the larger weight. A self-loop adds its node,
but no edge.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array, CompactlyPickled, Ragged, as_float32_amounts, stable_order
from subsieve.base.arrow import single_array
from subsieve.base.hashing import TEXT_BIT, label_codes, mix, seeded
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.base import Field, NumberField, RowFaults
from subsieve.columns.schema import Schema, folded
from subsieve.errors import InputError, option


@dataclass(frozen=True)
class Edges(Field):
    """Reads a graph's edge list, and returns a table with the columns source, target and weight.

    It reads the columns that the user named, or else the columns with those three names, or else
    the table's only two or three columns, in order. Without a weight column, every weight is 1.

    Attributes:
        names: The input's columns for the source, the target and, if there is one, the weight.
    """

    names: tuple[str, ...] = ()

    def resolve(self, schema: Schema) -> "Edges":
        named = {folded(column.name): column.name for column in schema.free()}
        if schema.features:
            ends = [column.name for column in schema.match(schema.features)]
            if len(ends) not in (2, 3):
                raise InputError(
                    f"for edges, {option('columns')} names the two ends, and perhaps the weight"
                )
            weight = named.get("weight")
            return Edges(
                (*ends, weight) if weight and weight not in ends and not ends[2:] else tuple(ends)
            )
        if {"source", "target"} <= named.keys():
            return Edges(tuple(named[n] for n in ("source", "target", "weight") if n in named))
        if len(named) not in (2, 3):
            raise InputError(
                f"{schema.origin} is no edge list: it needs the columns source, target "
                f"and an optional weight, or {option('columns')} to name them"
            )
        return Edges(tuple(named.values()))

    def wanted(self) -> Mapping[str, str]:
        return dict(zip(self.names, ("raw", "raw", "number"), strict=False))

    def extract(self, table: pa.Table, faults: RowFaults) -> pa.Table:
        ends = [single_array(table[name]) for name in self.names[:2]]
        for end, name in zip(ends, self.names, strict=False):
            faults.note_empty(end, name)
            if pa.types.is_string(end.type):
                faults.note(np.asarray(pc.equal(end, "").fill_null(False)), name, "is empty")
        weights = np.ones(len(table))
        for name in self.names[2:]:
            weights = NumberField(name).extract(table, faults)
            faults.note(weights < 0, name, "is negative, which breaks submodularity")
            faults.note(weights > 1e30, name, "is above the limit 1e30")
        return pa.table([*ends, weights], names=["source", "target", "weight"])


@dataclass(frozen=True)
class HalfEdges:
    """A batch of graph edges, from which one worker builds the adjacency lists of some nodes.

    Each entry says that `node` has the neighbour `other`. An edge between a and b gives two
    entries, (a, b) and (b, a), which may be in different batches.

    Attributes:
        node: For each entry, the integer id of the node whose adjacency list it belongs to.
        other: For each entry, the integer id of the neighbour.
        weight: The float32 weight, positive if the edge leaves `node` and negative if it enters.
        names: A table from node id (`code`) to node `name`, for the nodes that are named by text.
            None if all nodes in `node` are named by numbers.
    """

    node: Array
    other: Array
    weight: Array
    names: pa.Table | None

    def __reduce__(self) -> tuple[Any, ...]:
        return HalfEdges, (*map(CompactlyPickled, (self.node, self.other, self.weight)), self.names)


def scatter(edges: pa.Table, buckets: int) -> Iterator[tuple[int, HalfEdges]]:
    """Hash the graph's nodes into `buckets` groups, and yield (group number, that group's edges).

    Each edge is yielded twice: with the group of its source and with the group of its target. So
    one worker can build the adjacency lists of a group's nodes.
    """
    source, target = label_codes(edges["source"]), label_codes(edges["target"])
    node, other = np.concatenate([source, target]), np.concatenate([target, source])
    weight = as_float32_amounts(np.asarray(edges["weight"]))
    weight = np.concatenate([weight, -weight])
    bucket = (mix(node) % np.uint64(buckets)).astype(np.uint16)
    order = np.argsort(bucket, kind="stable")
    bounds = np.searchsorted(bucket[order], np.arange(buckets + 1))
    labels = pa.array([], pa.large_string())
    if (node >= TEXT_BIT).any():
        ends = [single_array(edges[end]).cast(labels.type) for end in ("source", "target")]
        labels = pa.concat_arrays(ends)
    for number in np.flatnonzero(np.diff(bounds)).tolist():
        in_bucket = order[bounds[number] : bounds[number + 1]]
        named = in_bucket[node[in_bucket] >= TEXT_BIT]
        named = named[np.unique(node[named], return_index=True)[1]]
        names = pa.table({"code": node[named], "name": labels.take(named)}) if len(named) else None
        yield number, HalfEdges(node[in_bucket], other[in_bucket], weight[in_bucket], names)


def gather(halves: Iterable[HalfEdges], directed: bool, seed: int) -> Iterator[Rows]:
    """Build the adjacency lists of some graph nodes, and yield blocks with one row per node.

    `halves` holds batches of edges, which must include every edge of the nodes to be built. The
    blocks have these columns:

    - `node` is the node's integer id.
    - `out` lists its neighbours, with the weight of the edge to each.
    - `both`, only if `directed`, lists its neighbours with the summed weight of both directions.
    """
    # The column `PAYLOAD` also holds the node's name as text, for the output.
    parts = list(halves)
    codes, node = _factorize(np.concatenate([part.node for part in parts]))
    others, other = _factorize(np.concatenate([part.other for part in parts]))
    pairs = node * len(others) + other
    order = stable_order(pairs)
    pairs, weight = pairs[order], np.concatenate([part.weight for part in parts])[order]
    starts = np.flatnonzero(np.diff(pairs, prepend=-1))
    out = np.add.reduceat(weight.clip(min=0), starts, dtype=np.float64)
    into = np.add.reduceat((-weight).clip(min=0), starts, dtype=np.float64)
    if not directed:
        out = into = np.maximum(out, into)
    node, other = np.divmod(pairs[starts], len(others))
    not_loop = codes[node] != others[other]
    lengths = np.bincount(node[not_loop], minlength=len(codes))
    columns = {
        "node": codes,
        "out": Ragged.of(lengths, others[other[not_loop]], _to_float32(out[not_loop])),
    }
    if directed:
        columns["both"] = Ragged.of(
            lengths, others[other[not_loop]], _to_float32((out + into)[not_loop])
        )
    labels = pa.array(codes).cast(pa.large_string())
    if named := [part.names for part in parts if part.names is not None]:
        names = pa.concat_tables(named)
        labels = pc.coalesce(
            names["name"].take(pc.index_in(codes, value_set=names["code"])), labels
        )
    nodes = Rows(seeded(codes, seed), codes, {**columns, PAYLOAD: pa.table({"node": labels})})
    return nodes.blocks()


def edges_in(block: Rows) -> pa.Table:
    """Return the table of (source, target, weight) that a block of an edge list holds."""
    # When several objectives are added together, the block has a column for each of them, and all
    # those columns hold the same edges.
    return next(iter(block.columns.values()))


def nodes_of(blocks: Iterable[Rows], directed: bool, seed: int) -> Iterator[Rows]:
    """Convert blocks of edges that fit in memory to blocks with one row per graph node."""
    halves = (half for block in blocks for _, half in scatter(edges_in(block), 1))
    return gather(halves, directed, seed)


def node_table(names: pa.Table, numeric: bool) -> pa.Table:
    """Return the names of the picked graph nodes as an output table with the column `node`.

    The names become integers if the input's nodes were `numeric` and every name converts without
    change. Otherwise they stay text.
    """
    text = names["node"].cast(pa.string())
    try:
        numbers = text.cast(pa.int64())
    except pa.ArrowInvalid:
        numeric = False
    return pa.table({"node": numbers if numeric and numbers.cast(text.type) == text else text})


def _factorize(codes: Array) -> tuple[Array, Array]:
    """Return (the distinct integers in increasing order, each input's index among them)."""
    # Small codes, as numbered nodes have, can index an array directly and need no hash table.
    if int(codes.max()) < 16 * len(codes):
        present = np.zeros(int(codes.max()) + 1, bool)
        present[places := codes.view(np.int64)] = True
        return np.flatnonzero(present).view(np.uint64), (np.cumsum(present) - 1)[places]
    encoded = pa.array(codes).dictionary_encode()
    distinct = np.asarray(encoded.dictionary)
    order = np.argsort(distinct)
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    return distinct[order], rank[np.asarray(encoded.indices)]


def _to_float32(weights: Array) -> Array:
    return weights.astype(np.float32)
