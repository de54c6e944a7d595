"""All the orbits of a job behind one numbering of records."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.ephemerides import Ephemerides, PreciseOrbit
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.core.times import SECOND_NS
from gnss_huber.physics.orbits import glonass, kepler
from gnss_huber.physics.orbits.precise import fit_pieces, nearest_piece, precise_states, relativity_s
from gnss_huber.physics.orbits.selection import NO_RECORD, UNHEALTHY, nearest_record, usable
from gnss_huber.physics.orbits.states import States

REFUTED_M = 1000.0  # a second of time is 3 km along an orbit


class Orbits:
    """Choose a record once with `select`, and use it for both receivers with `states`.

    Records are numbered through the Keplerian ones, those of GLONASS, and the pieces of precise orbit.
    """

    def __init__(self, ephemerides: Ephemerides, precise: Sequence[PreciseOrbit] = ()) -> None:
        self._kepler = usable(ephemerides.kepler, kepler.is_plausible(ephemerides.kepler), kepler.kepler_states)
        self._glonass = usable(ephemerides.glonass, glonass.is_plausible(ephemerides.glonass), glonass.glonass_states)
        self._first_glonass = len(self._kepler)
        self._first_precise = len(self._kepler) + len(self._glonass)
        misses_m = [self._miss_m(file) for file in precise]
        self.refuted = [(file, m) for file, m in zip(precise, misses_m, strict=True) if m > REFUTED_M]  # and not used
        self._sources = ephemerides, [file for file, m in zip(precise, misses_m, strict=True) if m <= REFUTED_M]
        self._pieces = fit_pieces(self._sources[1], self._broadcast_clock_s)

    @property
    def glonass_channels(self) -> dict[int, int]:
        """By PRN, the channel that most of its records name."""
        channels = {}
        for satellite in np.unique(self._glonass["satellite"]):
            named, votes = np.unique(
                self._glonass["channel"][self._glonass["satellite"] == satellite], return_counts=True
            )
            channels[int(satellite) % 100] = int(named[votes.argmax()])
        return channels

    def coverage(self) -> dict[str, tuple[int, int]]:
        """By system, the first and last reference time of any record or precise epoch. For messages."""
        pieces = self._pieces
        satellite = np.concatenate([self._kepler["satellite"], self._glonass["satellite"], *[pieces.satellite] * 2])
        time_ns = np.concatenate([self._kepler["toe_ns"], self._glonass["toe_ns"], pieces.start_ns, pieces.end_ns])
        times = {system: time_ns[satellite // 100 == index] for index, system in enumerate(SYSTEMS)}
        return {system: (int(own.min()), int(own.max())) for system, own in times.items() if len(own)}

    def select(self, satellite: ArrayLike, time_ns: ArrayLike) -> Ints:
        """The (n,) records to use, or where there is none a negative key of REASONS.

        A precise orbit comes first where it covers, then the nearest broadcast record, and last a precise orbit
        carried up to one interval past its end. A satellite that is broadcast as unhealthy gets none of them.
        """
        satellites, times = np.broadcast_arrays(np.atleast_1d(satellite), np.asarray(time_ns, dtype=np.int64))
        record = self._select_broadcast(satellites, times)
        if len(self._pieces.satellite):
            piece, outside_ns = nearest_piece(self._pieces, satellites, times)
            precise = (piece >= 0) & (record != UNHEALTHY) & ((outside_ns <= SECOND_NS) | (record < 0))
            record = np.where(precise, self._first_precise + piece, np.where(record == NO_RECORD, piece, record))
        return record.astype(np.int32, copy=False)

    def without(self, records: Sequence[int], satellites: Sequence[int] = ()) -> "Orbits":
        """As if the files had never held these. A precise record takes its satellite's other precise ones with it."""
        (ephemerides, precise), number = self._sources, np.asarray(records)
        of_glonass = number[(number >= self._first_glonass) & (number < self._first_precise)] - self._first_glonass
        broadcast = Ephemerides(
            _others(ephemerides.kepler, self._kepler[number[number < self._first_glonass]], satellites),
            _others(ephemerides.glonass, self._glonass[of_glonass], satellites),
        )
        imprecise = self._pieces.satellite[number[number >= self._first_precise] - self._first_precise]
        files = [_other_satellites(file, np.union1d(imprecise, satellites)) for file in precise]
        return Orbits(broadcast, [file for file in files if len(file.satellite)])

    def is_precise(self, record: ArrayLike) -> Mask:
        return np.asarray(record) >= self._first_precise

    def age_s(self, record: ArrayLike, time_ns: ArrayLike) -> Floats:
        """How far each time is from its broadcast record's own. Zero for precise orbits and for no record."""
        toe_ns = np.concatenate([self._kepler["toe_ns"], self._glonass["toe_ns"], [0]])
        broadcast = (np.asarray(record) >= 0) & ~self.is_precise(record)
        return np.where(broadcast, np.abs(time_ns - toe_ns[np.where(broadcast, record, -1)]) / SECOND_NS, 0.0)

    def states(self, record: ArrayLike, time_ns: ArrayLike) -> States:
        """At these GPS times, which may lie minutes from those that chose the records. NaN for a negative record."""
        records, times = np.broadcast_arrays(np.atleast_1d(record), np.asarray(time_ns, dtype=np.int64))
        count = len(records)
        states = States(np.full((count, 3), np.nan), np.full((count, 3), np.nan), np.full(count, np.nan))
        of_kepler = np.flatnonzero((records >= 0) & (records < self._first_glonass))
        of_glonass = np.flatnonzero((records >= self._first_glonass) & (records < self._first_precise))
        precise = np.flatnonzero(records >= self._first_precise)
        models = [(of_kepler, kepler.kepler_states(self._kepler, records[of_kepler], times[of_kepler]))]
        if len(of_glonass):
            own = records[of_glonass] - self._first_glonass
            models.append((of_glonass, glonass.glonass_states(self._glonass, own, times[of_glonass])))
        if len(precise):  # broadcast states are asked for while the pieces are still being fitted
            models.append(
                (precise, precise_states(self._pieces, records[precise] - self._first_precise, times[precise]))
            )
        for rows, parts in models:
            for chunk, part in parts:
                states.position_m[rows[chunk]] = part.position_m
                states.velocity_m_s[rows[chunk]] = part.velocity_m_s
                states.clock_s[rows[chunk]] = part.clock_s
        return states

    def _select_broadcast(self, satellite: Ints, time_ns: Ints) -> Ints:
        record = nearest_record(self._kepler, satellite, time_ns)
        rows = np.flatnonzero(satellite // 100 == SYSTEMS.index("R"))
        found = nearest_record(self._glonass, satellite[rows], time_ns[rows])
        record[rows] = np.where(found >= 0, self._first_glonass + found, found)
        return record

    def _miss_m(self, file: PreciseOrbit) -> float:
        """The median distance from the broadcast orbits, which is huge in a wrong time scale; zero if none overlap."""
        rows = slice(None, None, len(file.satellite) // 500 + 1)
        satellite, time_ns = file.satellite[rows], file.time_ns[rows]
        broadcast_m = self.states(self._select_broadcast(satellite, time_ns), time_ns).position_m
        miss_m = np.linalg.norm(broadcast_m - file.position_m[rows], axis=1)
        known = np.isfinite(miss_m)
        return float(np.median(miss_m[known])) if len(np.unique(satellite[known])) > 3 else 0.0

    def _broadcast_clock_s(self, satellite: Ints, time_ns: Ints) -> Floats:
        """As SP3 would give it: without the relativistic term."""
        states = self.states(self._select_broadcast(satellite, time_ns), time_ns)
        return states.clock_s - relativity_s(states.position_m, states.velocity_m_s)


def _others(records: NDArray[np.void], unwanted: NDArray[np.void], satellites: Sequence[int]) -> NDArray[np.void]:
    return records[~(records[:, None] == unwanted).any(axis=1) & ~np.isin(records["satellite"], satellites)]


def _other_satellites(file: PreciseOrbit, unwanted: Ints) -> PreciseOrbit:
    kept = ~np.isin(file.satellite, unwanted)
    return replace(
        file, **{name: getattr(file, name)[kept] for name in ("satellite", "time_ns", "position_m", "clock_s")}
    )
