"""A record's identity: a 64-bit hash, in which 0 stands for none."""

import hashlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

_KEYS_AT_ONCE = 4096
_NONE = bytes(8)


def identities_of(kind: bytes, keys: Sequence[bytes | None]) -> NDArray[np.uint64]:
    start, identities = hashlib.blake2b(digest_size=8, person=kind).copy, np.empty(len(keys), np.uint64)
    for first in range(0, len(keys), _KEYS_AT_ONCE):
        digests = []
        for key in keys[first : first + _KEYS_AT_ONCE]:
            if key is None:
                digests.append(_NONE)
            else:
                (state := start()).update(key)
                digests.append(state.digest())
        identities[first : first + _KEYS_AT_ONCE] = np.frombuffer(b"".join(digests), "<u8")
    return identities


@lru_cache(maxsize=8192)
def series_key(level: str) -> int:
    """What a series adds to the identity of an id, so that the id alone can be had back."""
    return int(identities_of(b"series", [level.encode()])[0])


def shared_identity(identity: int, level: str) -> int:
    """Of the row that has the same id and names no series."""
    return (identity - series_key(level)) % 2**64
