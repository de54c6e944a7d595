"""What a file holds and how good it is, told before any processing."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import geodetic
from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK, Observations, SignalSeries
from gnss_huber.core.signals import SYSTEMS, satellite_name
from gnss_huber.core.times import SECOND_NS, to_datetime
from gnss_huber.readers.antenna_setup import height_warnings
from gnss_huber.readers.files import Kind, documents_in, find_files, refusal
from gnss_huber.readers.files.kinds import GNSS_TEXT, LOGS
from gnss_huber.readers.files.paths import FOLDER_DEPTH
from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.quality import SystemCombinations, key_of, multipath_squares, rms_m
from gnss_huber.readers.receiver import NoMeasurementsError, read_receiver

Facts = dict[str, Any]

_LISTED_GAPS = 20


def inspect(spec: str, date: str | None = None) -> Facts:
    """Facts fit for JSON. Navigation data that comes with observations is described under `navigation`."""
    found = _contents(spec, 0)
    if not {Kind.OBSERVATION, Kind.NAVIGATION, *LOGS} & {kind for _, kind in found}:
        found = _contents(spec, FOLDER_DEPTH)
    kinds = {kind for _, kind in found}
    try:
        receiver = read_receiver(spec, date)
    except GnssHuberError as error:
        if Kind.OBSERVATION in kinds or (kinds & set(LOGS) and not isinstance(error, NoMeasurementsError)):
            raise
        logged = read_navigation(spec, date) if kinds & {Kind.NAVIGATION, *LOGS} else Ephemerides.joined([])
        if Kind.NAVIGATION in kinds:
            return {"kind": "navigation", "file": spec, **navigation_facts(logged)}
        if logged.count:
            return {"kind": "navigation", "file": spec, **navigation_facts(logged), "warnings": [str(error)]}
        if kinds & {*LOGS, Kind.NMEA}:
            raise
    else:
        facts = {"kind": "observation", "file": spec, **observation_facts(receiver.observations)}
        orbits = [part for _, part in receiver.logged_orbits()]
        orbits += [read_navigation(spec)] if Kind.NAVIGATION in kinds else []
        return facts | ({"navigation": navigation_facts(Ephemerides.joined(orbits))} if orbits else {})
    if len(found) == 1 and found[0][1] in GNSS_TEXT:
        raise GnssHuberError(Finding("not-inspected", spec, kind=found[0][1].finding))
    raise GnssHuberError(refusal(found, spec, "observation-or-navigation-data"))


def _contents(spec: str, depth: int) -> list[tuple[str, Kind]]:
    found, errors = [], []
    for path in find_files(spec, depth):
        try:
            found += [(document.name, document.kind) for document in documents_in(path, ())]
        except GnssHuberError as error:
            errors.append(error)
    if errors and not found:
        raise errors[0]
    return found


def _time(time_ns: int | np.integer[Any]) -> str:
    return str(to_datetime(int(time_ns) + 500_000).astype("datetime64[ms]"))


def observation_facts(observations: Observations) -> Facts:
    time_ns, first = observations.time_ns, observations.setups[0]
    steps_s = np.diff(time_ns) / SECOND_NS
    interval_s = round(float(np.median(steps_s)), 3) if len(steps_s) else None
    gaps = np.flatnonzero(steps_s > 1.5 * interval_s) if interval_s else np.zeros(0, int)
    longest = np.sort(gaps[np.argsort(-steps_s[gaps], kind="stable")[:_LISTED_GAPS]])
    systems = {system: facts for system in SYSTEMS if (facts := _system_facts(observations, system))}
    xyz_m = observations.header_xyz_m
    on_earth = xyz_m is not None and 6.3e6 < np.hypot.reduce(xyz_m) < 6.5e6
    warnings = [*observations.warnings, *_missing_observables(observations), *height_warnings(observations)]
    return {
        "epochs": len(time_ns),
        "satellites": [name for facts in systems.values() for name in facts["satellites"]],
        "start_gpst": _time(time_ns[0]),
        "end_gpst": _time(time_ns[-1]),
        "interval_s": interval_s,
        "gap_count": len(gaps),
        "gap_total_s": round(float(np.sum(steps_s[gaps] - (interval_s or 0))), 3),
        "gaps": [{"after_gpst": _time(time_ns[gap]), "before_gpst": _time(time_ns[gap + 1])} for gap in longest],
        "marker": first.marker,
        "receiver": observations.receiver,
        "antenna": first.antenna.strip(),
        "antenna_height_m": first.offset_enu_m[2],
        "antenna_height_known": first.height_known,
        "header_xyz_m": xyz_m and list(xyz_m),
        "header_llh": [float(part) for part in geodetic(xyz_m)] if xyz_m and on_earth else None,
        "setups": [
            {
                "start_gpst": _time(time_ns[setup.first_epoch]),
                "marker": setup.marker,
                "antenna": setup.antenna.strip(),
                "offset_enu_m": list(setup.offset_enu_m),
                "moving": setup.moving,
            }
            for setup in observations.setups
        ],
        "events": len(observations.event_time_ns),
        "power_failures": int(np.count_nonzero(observations.power_failure)),
        "systems": systems,
        "skipped": observations.skipped,
        "passed_over": observations.passed_over,
        "warnings": [str(each) for each in warnings],
    }


def _missing_observables(observations: Observations) -> Iterator[Finding]:
    signals = observations.signals.values()
    if all(np.isnan(series.code_m).all() for series in signals):
        yield Finding("file-has-no-code", observations.name)
    elif all(np.isnan(series.phase_cycles).all() for series in signals):
        yield Finding("file-has-no-phase", observations.name)


def _system_facts(observations: Observations, system: str) -> Facts | None:
    signals = {signal: series for (own, signal), series in observations.signals.items() if own == system}
    if not signals:
        return None
    seen = np.zeros((len(observations.time_ns), 100), bool)
    for series in signals.values():
        seen[series.epoch, series.prn] |= ~(np.isnan(series.code_m) & np.isnan(series.phase_cycles))
    combinations = SystemCombinations(observations, system)
    return {
        "satellites": [f"{system}{prn:02}" for prn in np.flatnonzero(seen.any(axis=0))],
        "satellites_per_epoch": round(float(seen.sum() / len(seen)), 1),
        "unflagged_slips": _unflagged_slips(combinations),
        "signals": {
            signal: _signal_facts(series) | {"multipath_rms_m": rms_m(multipath_squares(combinations, signal))}
            for signal, series in signals.items()
        },
    }


def _phase_rows(series: SignalSeries) -> tuple[Ints, Ints]:
    """The rows with phase by satellite and then time, and a key that rises by one from epoch to epoch."""
    rows = np.flatnonzero(~np.isnan(series.phase_cycles))
    rows = rows[np.argsort(series.prn[rows], kind="stable")]
    return rows, key_of(series.prn[rows], series.epoch[rows])


def _signal_facts(series: SignalSeries) -> Facts:
    rows, key = _phase_rows(series)
    same_satellite, next_epoch = np.diff(key >> 32) == 0, np.diff(key) == 1
    strengths = series.cn0_dbhz[np.isfinite(series.cn0_dbhz)]
    levels = [round(float(level), 1) for level in np.percentile(strengths, [10, 50, 90])] if len(strengths) else None
    return {
        "satellites": len(np.unique(series.prn)),
        "code": int(np.count_nonzero(~np.isnan(series.code_m))),
        "phase": len(rows),
        "slips": int(np.count_nonzero(next_epoch & (series.lli[rows[1:]] & LLI_LOST_LOCK > 0))),
        "interruptions": int(np.count_nonzero(same_satellite & ~next_epoch)),
        "half_cycle": int(np.count_nonzero(series.lli & LLI_HALF_CYCLE)),
        "cn0_dbhz": levels and dict(zip(("p10", "median", "p90"), levels, strict=True)),
    }


def _unflagged_slips(combinations: SystemCombinations) -> int | None:
    """Jumps in the difference between the two best-tracked bands. None where there are no two."""
    geometry_free = combinations.geometry_free(combinations.signals[0])
    return int(combinations.unflagged_slips(geometry_free).sum()) if len(geometry_free.key) > 1 else None


def navigation_facts(ephemerides: Ephemerides) -> Facts:
    satellite, toe_ns, healthy = map(ephemerides.column, ("satellite", "toe_ns", "healthy"))
    systems = {}
    for index, system in enumerate(SYSTEMS):
        if (own := satellite // 100 == index).any():
            systems[system] = {
                "satellites": _names(satellite[own]),
                "records": int(np.count_nonzero(own)),
                "unhealthy": _names(satellite[own & ~healthy]),
                "start_gpst": _time(toe_ns[own].min()),
                "end_gpst": _time(toe_ns[own].max()),
            }
    return {
        "satellites": _names(satellite),
        "records": len(satellite),
        "unused_records": ephemerides.unused,
        "start_gpst": _time(toe_ns.min()) if len(toe_ns) else None,
        "end_gpst": _time(toe_ns.max()) if len(toe_ns) else None,
        "systems": systems,
        "warnings": [str(each) for each in ephemerides.warnings],
    }


def _names(satellites: Ints) -> list[str]:
    return [satellite_name(int(number)) for number in np.unique(satellites)]
