"""Satellites that a base epoch lacks, as when RTCM sends its systems in turn or loses a message.

Each is interpolated between its own epochs, or every such hole would end its arcs. Only what is left of a value after
the range and the base's clock is smooth enough for that, so both are taken off at the ends and put back in the hole.
"""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask, places_in_groups
from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK, Observations, SignalSeries
from gnss_huber.core.signals import LIGHT_M_S, SATELLITE_LIMIT, SYSTEMS, wavelengths_m
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.by_label import medians
from gnss_huber.model.differencing.base_side import BASE_SLIP_M, base_markers_m
from gnss_huber.model.receiver.lookup import any_code_m, rows_at, take
from gnss_huber.model.receiver.single_point import receiver_clock_s
from gnss_huber.model.receiver.sky import Sky
from gnss_huber.model.receiver.station import station_at, view_from
from gnss_huber.physics.orbits import Orbits, follow

LONGEST_HOLE_NS = 31 * SECOND_NS  # a base that logs every 30 s is interpolated at a cost of millimetres
CODE, PHASE = 0, 1


@dataclass(frozen=True)
class _Links:
    """From one epoch of a satellite to a later one. Some pass over holes, and all serve to follow the clock."""

    satellite: Ints  # (L,)
    before: Ints  # (L,) index into the base's epochs
    after: Ints
    of_hole: Ints  # (H,) the link that passes over each hole
    hole_epoch: Ints  # (H,)


def with_holes_filled(base: Observations, needed: Ints, marker_m: Floats, orbits: Orbits) -> Observations:
    """In the `needed` epochs. A phase is filled in only where it kept its lock and shows no jump."""
    links = _links(base, needed)
    if links is None:
        return base
    (before_m, after_m, hole_m), code_clock_m = _ranges_m(base, links, marker_m, orbits)
    ends = {key: _ends(base, key, links) for key in base.signals}
    change_m = {key: end.change_m - (after_m - before_m)[end.link] for key, end in ends.items()}
    best_m = np.full((2, len(links.before)), np.nan)
    for key, end in reversed(ends.items()):
        best_m[:, end.link] = np.where(np.isnan(change_m[key]), best_m[:, end.link], change_m[key])
    clock_m, chain = map(np.array, zip(*(_clock_m(links, each, code_clock_m) for each in best_m), strict=True))

    signals = {}
    for key, end in ends.items():
        hole = np.flatnonzero(np.isin(links.of_hole, end.link))
        link, epoch = links.of_hole[hole], links.hole_epoch[hole]
        row, before, after = np.searchsorted(end.link, link), links.before[link], links.after[link]
        fraction = (base.time_ns[epoch] - base.time_ns[before]) / (base.time_ns[after] - base.time_ns[before])
        rest_m = change_m[key][:, row] - (clock_m[:, after] - clock_m[:, before])
        step_m = hole_m[hole] - before_m[link] + clock_m[:, epoch] - clock_m[:, before] + fraction * rest_m
        # A clock that is not tied to the ends serves only a signal that the epoch lacks altogether.
        is_tied = (chain[:, epoch] == chain[:, before]) | ~np.isin(epoch, base.signals[key].epoch)
        step_m[~is_tied | (chain[:, after] != chain[:, before])] = np.nan
        step_m[PHASE, np.abs(rest_m[PHASE]) > BASE_SLIP_M] = np.nan
        signals[key] = _with_rows(base.signals[key], end.first_row[row], epoch, step_m, end.wavelength_m[row])
    return replace(base, signals=signals)


def _links(base: Observations, needed: Ints) -> _Links | None:
    seen = np.zeros((SATELLITE_LIMIT, len(base.time_ns)), dtype=bool)
    for (system, _), series in base.signals.items():
        seen[100 * SYSTEMS.index(system) :][series.prn, series.epoch] = True
    starts = base.power_failure.copy()
    starts[[setup.first_epoch for setup in base.setups if setup.first_epoch < len(starts)]] = True
    run, tracked = np.cumsum(starts), np.flatnonzero(seen.any(axis=1))

    def linked(satellite: Ints, before: Ints, after: Ints) -> tuple[Ints, Ints, Ints]:
        near = (after > before) & (base.time_ns[after] - base.time_ns[before] <= LONGEST_HOLE_NS)
        near &= run[before] == run[after]
        return satellite[near], before[near], after[near]

    def holes(before: Ints, after: Ints) -> tuple[Ints, Ints]:
        link, place = places_in_groups(after - before - 1)
        wanted = np.isin(epoch := before[link] + 1 + place, needed, kind="table")
        return link[wanted], epoch[wanted]

    # A satellite's changes between seen and not seen are few, and those are all that a sound base needs looked at.
    row, edge = np.nonzero(seen[tracked, 1:] != seen[tracked, :-1])
    gaps = np.flatnonzero(seen[tracked[row], edge][:-1] & (np.diff(row) == 0))
    _, before, after = linked(tracked[row[gaps]], edge[gaps], edge[gaps + 1] + 1)
    link, epoch = holes(before, after)
    if not len(link):
        return None
    involved = np.unique(np.r_[before[link], epoch, after[link]])
    owner, place = np.nonzero(seen[:, involved])
    steps = np.flatnonzero(np.diff(owner) == 0)
    satellite, before, after = linked(owner[steps], involved[place[steps]], involved[place[steps + 1]])
    of_hole, epoch = holes(before, after)
    lacking = ~seen[satellite[of_hole], epoch]
    return _Links(satellite, before, after, of_hole[lacking], epoch[lacking])


def _ranges_m(base: Observations, links: _Links, marker_m: Floats, orbits: Orbits) -> tuple[list[Floats], Floats]:
    """The modelled ranges before, after and in the holes, by one orbit record for each link; and the code's clock."""
    count, record = len(base.time_ns), orbits.select(links.satellite, base.time_ns[links.before])
    epoch = np.r_[links.before, links.after, links.hole_epoch].astype(np.int32)
    satellite, record = (np.r_[each, each, each[links.of_hole]] for each in (links.satellite, record))
    rows = np.lexsort((satellite, epoch))
    rows, range_m, clock_s = rows[record[rows] >= 0], np.full(len(epoch), np.nan), np.zeros(count)
    if len(rows):
        states = follow(orbits, record[rows], epoch[rows], base.time_ns)
        sky, markers_m = (
            Sky(epoch[rows], satellite[rows].astype(np.int16), record[rows], states),
            base_markers_m(base, marker_m),
        )
        clock_s = receiver_clock_s(sky, clock_s, any_code_m(base, sky.epoch, sky.satellite)[0], markers_m)
        station = station_at(base, np.arange(count), None, None)
        range_m[rows] = view_from(station, markers_m, sky, -clock_s, fixed=True).range_m
    return np.split(range_m, [len(links.before), 2 * len(links.before)]), LIGHT_M_S * clock_s


@dataclass(frozen=True)
class _Ends:
    """The links at both of whose ends one signal has a row."""

    link: Ints  # (n,) rising
    first_row: Ints  # (n,) of the series
    wavelength_m: Floats  # (n,)
    change_m: Floats  # (2, n) of code and of phase; NaN where the phase broke


def _ends(base: Observations, key: tuple[str, str], links: _Links) -> _Ends:
    series = base.signals[key]
    link: Ints = np.flatnonzero(links.satellite // 100 == SYSTEMS.index(key[0]))
    first, last = (rows_at(series, epoch[link], links.satellite[link] % 100) for epoch in (links.before, links.after))
    link, first, last = (each[(first >= 0) & (last >= 0)] for each in (link, first, last))
    wavelength_m = wavelengths_m(key[0], key[1][0], base.glonass_channels)[series.prn[first]]
    held: Mask = (series.lli[last] & LLI_LOST_LOCK == 0) & (
        (series.lli[first] ^ series.lli[last]) & LLI_HALF_CYCLE == 0
    )
    code_m, cycles = (take(values, last) - take(values, first) for values in (series.code_m, series.phase_cycles))
    return _Ends(link, first, wavelength_m, np.array([code_m, np.where(held, cycles * wavelength_m, np.nan)]))


def _clock_m(links: _Links, change_m: Floats, start_m: Floats) -> tuple[Floats, Ints]:
    """(K,) the clock as these changes carry it from epoch to epoch, and the epoch at which each such chain began."""
    count, known = len(start_m), np.isfinite(change_m)
    pairs, label, sizes = np.unique(
        links.after[known] * count + links.before[known], return_inverse=True, return_counts=True
    )
    step_m, (after, before) = medians(label, change_m[known], len(pairs)), np.divmod(pairs, count)
    clock_m, chain = start_m.copy(), np.arange(count)
    for pair in np.lexsort((sizes, after)).tolist():  # the step that most satellites measure has the last word
        clock_m[after[pair]], chain[after[pair]] = clock_m[before[pair]] + step_m[pair], chain[before[pair]]
    return clock_m, chain


def _with_rows(series: SignalSeries, like: Ints, epoch: Ints, step_m: Floats, wavelength_m: Floats) -> SignalSeries:
    """With a row at each epoch, whose code and phase lie `step_m` (2, n) beyond those of the rows `like`."""
    new = series.take(like)
    new = replace(
        new,
        epoch=epoch.astype(np.int32),
        code_m=new.code_m + step_m[CODE],
        phase_cycles=new.phase_cycles + step_m[PHASE] / wavelength_m,
        lli=new.lli & LLI_HALF_CYCLE,
    )
    new = new.take(np.flatnonzero(np.isfinite(new.code_m) | np.isfinite(new.phase_cycles)))
    if not len(new.epoch):
        return series
    joined = SignalSeries.joined([series, new])
    return joined.take(np.argsort(joined.epoch.astype(np.int64) * 256 + joined.prn, kind="stable"))
