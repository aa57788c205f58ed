"""Hashes a user's embedding function, so that the cache can tell when the function has changed.

The hash, called a fingerprint, covers the function and everything that it refers to, and is the
same in every process. In case of doubt the fingerprint changes: a needless cache miss only costs
time, but a stale vector is wrong.
"""

from typing import Any

from subsieve.columns.embedding.live_settings import hash_live_settings
from subsieve.columns.embedding.object_hash import ObjectHasher


def fingerprint(function: Any) -> str:
    """Return a hexadecimal hash of a function's code and of everything that the function uses."""
    hasher = ObjectHasher()
    digest = hasher.digest(function)
    # A function without such settings keeps the fingerprint that earlier releases gave it.
    if settings := hash_live_settings(hasher):
        digest = ObjectHasher().digest([digest, settings])
    return digest.hex()
