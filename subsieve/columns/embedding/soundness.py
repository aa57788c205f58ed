"""Refuses a model that loads without an error, but whose vectors would mean nothing.

transformers fills the weights that a model's files lack with random numbers. It replaces a model's
own code with a built-in architecture, and a missing vocabulary with an empty one. Some networks
also draw random numbers while they run. The vectors look normal in all these cases.
"""

import contextlib
import importlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.columns.embedding.models import UnsuitableModelError
from subsieve.errors import option

# Two results for the same input count as equal if they differ by at most this share of their
# largest value. Adding up 32-bit floats in another order changes about a millionth.
_TOLERANCE = 1e-4
# Missing weights are overwritten with numbers of about this size. Trained weights are mostly far
# below 1, so even weights with little influence then change the vectors clearly.
_LARGE_WEIGHT = 100.0


@dataclass(frozen=True)
class LoadedNetwork:
    """A network that transformers has loaded.

    Attributes:
        network: The PyTorch module.
        missing: The names of the weights that its files lack, or hold in another shape.
    """

    network: Any
    missing: frozenset[str]


@contextlib.contextmanager
def recording_networks() -> Iterator[list[LoadedNetwork]]:
    """Give a list that collects each network that this thread loads within a `with` block.

    transformers names the missing weights only to the direct caller of `from_pretrained`, and
    sentence-transformers does not pass the names on. So that method is wrapped during the block.
    """
    base = importlib.import_module("transformers").PreTrainedModel
    original, thread = vars(base)["from_pretrained"], threading.get_ident()
    networks: list[LoadedNetwork] = []

    def from_pretrained(kind: type, *arguments: Any, **settings: Any) -> Any:
        if threading.get_ident() != thread:
            return original.__func__(kind, *arguments, **settings)
        lenient = settings | {"output_loading_info": True, "ignore_mismatched_sizes": True}
        network, info = original.__func__(kind, *arguments, **lenient)
        misshapen = (name for name, *_ in info["mismatched_keys"])
        networks.append(LoadedNetwork(network, frozenset([*info["missing_keys"], *misshapen])))
        return (network, info) if settings.get("output_loading_info") else network

    base.from_pretrained = classmethod(from_pretrained)
    try:
        yield networks
    finally:
        base.from_pretrained = original


def own_code_error() -> UnsuitableModelError:
    """Return the error for a model that works only with the code that comes with it."""
    return UnsuitableModelError(
        "it comes with code of its own, which subsieve never runs. If you trust it, load it in a "
        f"function, and give that as {option('embedder')}"
    )


def refuse_own_code(network: Any) -> None:
    """Raise an error if a network's files ask for another class than the one that was loaded.

    A class of the same name is accepted, because models keep their old code after transformers has
    adopted their architecture.
    """
    classes = getattr(network.config, "auto_map", None) or {}
    if "AutoModel" in classes and classes["AutoModel"].split(".")[-1] != type(network).__name__:
        raise own_code_error()


def refuse_empty_vocabulary(tokenizer: Any) -> None:
    """Raise an error if a tokenizer of transformers knows no words, as its files are missing."""
    special = getattr(tokenizer, "all_special_tokens", None)
    # An empty tokenizer of the SentencePiece kind still has one token, for a space.
    if special is not None and len(tokenizer.get_vocab().keys() - set(special)) <= 1:
        raise UnsuitableModelError(
            "its files lack the tokenizer's vocabulary, so all words would become the same token"
        )


def refuse_random_vectors(networks: list[LoadedNetwork], embed: Callable[[], Array]) -> None:
    """Raise an error if the vectors that `embed` gives for a fixed input depend on chance.

    Many sound models lack weights that play no part in their vectors, such as a pooler's. So the
    missing weights are overwritten with other numbers, to see whether the vectors change.
    """
    first = embed()
    if not _agree(first, embed()):
        raise UnsuitableModelError(
            "it gives different vectors each time for the same input, as a model does that masks "
            "or samples at random"
        )
    missing = sorted(name for loaded in networks for name in loaded.missing)
    if not missing:
        return
    for loaded in networks:
        _overwrite_missing(loaded)
    # In a mixture of experts, one input does not reach every expert.
    if any("expert" in name for name in missing) or not _agree(first, embed()):
        example = min(missing, key=lambda name: "pooler" in name)
        raise UnsuitableModelError(
            f"its files lack the weights {example}, or hold them in another shape, so its vectors "
            f"would be random ({len(missing):,} missing in all)"
        )


def _overwrite_missing(loaded: LoadedNetwork) -> None:
    """Fill a network's missing weights with large random numbers."""
    torch = importlib.import_module("torch")
    generator = torch.Generator().manual_seed(0)
    for name in sorted(loaded.missing):
        weights = loaded.network.get_parameter_or_buffer(name).data
        if weights.is_floating_point():  # the others are counters and positions
            weights.copy_(_LARGE_WEIGHT * torch.randn(weights.shape, generator=generator))


def _agree(first: Array, second: Array) -> bool:
    """Return whether two matrices of vectors are equal apart from rounding errors."""
    largest = np.abs(first[np.isfinite(first)]).max(initial=0)
    return bool(np.allclose(first, second, rtol=0, atol=_TOLERANCE * largest, equal_nan=True))
