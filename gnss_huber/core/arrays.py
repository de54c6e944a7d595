"""Names for the kinds of array that the stages hand each other, in which an index of −1 means none."""

from collections.abc import Iterable, Sequence
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # float64 unless a comment says otherwise
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def take_or(values: NDArray[Any], index: Ints, default: float) -> NDArray[Any]:
    """The values at these indices, and the default where an index is −1."""
    return np.append(values, default)[index]


_Key = TypeVar("_Key")
_Item = TypeVar("_Item")


def grouped(pairs: Iterable[tuple[_Key, _Item]]) -> dict[_Key, list[_Item]]:
    """The items under each key, in the order in which they came."""
    groups: dict[_Key, list[_Item]] = {}
    for key, item in pairs:
        groups.setdefault(key, []).append(item)
    return groups


def places_in_groups(counts: Ints) -> tuple[Ints, Ints]:
    """For groups of these sizes laid end to end, each member's group and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


class Columns:
    """For a dataclass whose fields are all arrays of one length."""

    def take(self, rows: Ints | Mask | slice) -> Self:
        return type(self)(*[values[rows] for values in vars(self).values()])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))
