"""What every orbit model returns."""

from collections.abc import Iterator
from dataclasses import dataclass

from gnss_huber.core.arrays import Floats, Ints

_CHUNK = 8192  # rows whose temporary arrays stay in the processor's cache


@dataclass(frozen=True)
class States:
    """Satellites in the Earth-fixed frame of their own instant."""

    position_m: Floats  # (n, 3)
    velocity_m_s: Floats  # (n, 3)
    clock_s: Floats  # (n,) the satellite's clock minus system time, with the relativistic term

    def __getitem__(self, rows: Ints | slice) -> "States":
        return States(*(each[rows] if isinstance(rows, slice) else each.take(rows, 0) for each in vars(self).values()))


def chunks(count: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, count, _CHUNK))
