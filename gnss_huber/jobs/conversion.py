"""A receiver's own log as RINEX 3, for services that want it."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from gnss_huber.core.antennas import is_null
from gnss_huber.core.arrays import Mask
from gnss_huber.core.ephemerides import Ephemerides, NavigationRecord
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import LLI_LOST_LOCK, Observations, SignalSeries
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.signals import SATELLITE_LIMIT
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.screening.carriers import with_standard_doppler
from gnss_huber.estimation.screening.repairs import keeping_epochs
from gnss_huber.model.by_label import changes
from gnss_huber.model.differencing.epochs import OUTSIDE_SPAN, SAME_EPOCH_S, THINNED, file_span, sampled, thinned
from gnss_huber.model.receiver.single_point import solve_single_point
from gnss_huber.model.receiver.sky import sky_of
from gnss_huber.outputs.folder import check_writable, publish
from gnss_huber.outputs.rinex import Provenance, write_navigation, write_observations
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.antenna_setup import as_typed
from gnss_huber.readers.logs.log_file import IMPOSSIBLE_ORBITS
from gnss_huber.readers.receiver import find_receiver, read_alone
from gnss_huber.readers.rinex.navigation_file import ephemerides_of
from gnss_huber.readers.times import leap_ns
from gnss_huber.settings import Settings

_PROGRAM = "gnss-huber convert"
_PACKING = re.compile(r"(\.(gz|bz2|xz|z|zip|tar|tgz))+$", re.IGNORECASE)


@dataclass(frozen=True)
class Conversion:
    observations: Observations
    record_count: int
    paths: list[Path]


def convert(spec: str, folder: Path, settings: Settings, progress: Progress = silent) -> Conversion:
    """Write the log's stem with .obs and, if it has orbits, with .nav. Only an earlier conversion is ever replaced.

    Of the settings, the date, the span and the interval count, and the rover's antenna and height.
    """
    check_writable(folder)
    progress("Reading", 0.0)
    search = find_receiver(spec, settings.date)
    if not any(log.has_measurements for log in search.logs):
        raise GnssHuberError(Finding("rinex-already", spec))
    receiver = read_alone(replace(search, files=[]))
    observations = _chosen_part(_with_rinex_doppler(receiver.observations), settings)
    observations = as_typed(observations, settings.rover_height_m, settings.rover_antenna)
    logged = [record for log in receiver.logs for record in log.navigation_records(int(observations.time_ns[0]))]
    records = _possible(logged)
    passed_over = Counter(observations.passed_over) + Counter({IMPOSSIBLE_ORBITS: len(logged) - len(records)})
    unknown = [] if all(setup.height_known for setup in observations.setups) else [Finding("height-left-blank", spec)]
    if settings.rover_antenna and any(is_null(setup.antenna) for setup in observations.setups):
        unknown.append(Finding("null-antenna-kept", spec, setting="antenna"))
    observations = replace(observations, passed_over=passed_over, warnings=(*observations.warnings, *unknown))
    if observations.header_xyz_m is None and records:
        observations = replace(observations, header_xyz_m=_approximate_m(observations, ephemerides_of(records)))

    source = Path(spec).resolve().name if Path(spec).is_dir() else receiver.paths[0].name
    stem = source if Path(spec).is_dir() else Path(_PACKING.sub("", source)).stem
    provenance = Provenance(_PROGRAM, f"Converted from {source if source.isprintable() else 'a log'}")
    if not observations.setups[0].marker:  # services refuse a file without one
        named = tuple(replace(setup, marker=setup.marker or stem[:60]) for setup in observations.setups)
        observations = replace(observations, setups=named if stem.isprintable() else observations.setups)
    writers: dict[str, Callable[[Path], None]] = {
        f"{stem}.obs": partial(write_observations, observations=observations, provenance=provenance, progress=progress)
    }
    if records:
        leap_s = int(leap_ns(observations.time_ns[:1], receiver.logs[0].leap_s)[0] // SECOND_NS)
        writers[f"{stem}.nav"] = partial(write_navigation, records=records, leap_s=leap_s, provenance=provenance)
    paths = [folder / name for name in writers]
    if taken := [path.name for path in paths if (path.exists() or path.is_symlink()) and not _is_converted(path)]:
        raise GnssHuberError(Finding("conversion-would-replace", folder, names=taken))
    publish(folder, writers)
    return Conversion(observations, len(records), paths)


def _with_rinex_doppler(logged: Observations) -> Observations:
    mended = with_standard_doppler(logged)
    before, after = (
        sum(int(np.isfinite(own.doppler_hz).sum()) for own in each.signals.values()) for each in (logged, mended)
    )
    return replace(mended, passed_over=logged.passed_over | {"Dopplers: they do not follow the ranges": before - after})


def _chosen_part(observations: Observations, settings: Settings) -> Observations:
    time_ns, slack_ns = observations.time_ns, round(SAME_EPOCH_S * SECOND_NS)
    span = settings.dated(int(time_ns[0]), int(time_ns[-1]))
    inside = (time_ns >= (span.start_ns or 0) - slack_ns) & (time_ns <= (span.end_ns or time_ns[-1]) + slack_ns)
    if not inside.any():
        raise GnssHuberError(Finding("no-epoch-in-span", observations.name, time_ns, spans=[file_span(observations)]))
    part = keeping_epochs(observations, inside, OUTSIDE_SPAN)
    kept = np.full(len(part.time_ns), settings.interval_s is None)
    kept[thinned(part.time_ns, settings.interval_s) if settings.interval_s else []] = True
    power_failure = np.zeros(len(kept), bool)
    power_failure[kept] = np.diff(np.cumsum(part.power_failure)[kept], prepend=0) > 0
    signals = {key: _with_breaks_flagged(series, kept) for key, series in part.signals.items()}
    part = keeping_epochs(replace(part, signals=signals, power_failure=power_failure), kept, THINNED)
    events_ns = [each for each in part.event_time_ns if (span.start_ns or 0) <= each <= (span.end_ns or each)]
    outside = Counter({f"events: {OUTSIDE_SPAN}": len(part.event_time_ns) - len(events_ns)})
    return replace(part, event_time_ns=tuple(events_ns), passed_over=Counter(part.passed_over) + outside)


def _with_breaks_flagged(series: SignalSeries, kept: Mask) -> SignalSeries:
    """A loss of lock at an epoch that is not kept passes to the satellite's next phase.

    Its first phase is flagged too: whoever joins this file to another must not take the phases to run on.
    """
    rows = np.flatnonzero(np.isfinite(series.phase_cycles))
    rows = rows[np.argsort(series.prn[rows], kind="stable")]
    losses = np.cumsum((series.lli[rows] & LLI_LOST_LOCK > 0) | changes(series.prn[rows]))
    written, lli = kept[series.epoch[rows]], series.lli.copy()
    lli[rows[written][changes(losses[written])]] |= LLI_LOST_LOCK
    return replace(series, lli=lli)


def _is_converted(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(200).partition(b"\n")[2].startswith(_PROGRAM.encode())
    except OSError:
        return False


def _possible(records: list[NavigationRecord]) -> list[NavigationRecord]:
    """Without those that no satellite could have sent, found by halving."""
    if ephemerides_of(records).count == len(records):
        return records
    half = len(records) // 2
    return _possible(records[:half]) + _possible(records[half:]) if half else []


def _approximate_m(observations: Observations, ephemerides: Ephemerides) -> tuple[float, float, float] | None:
    """The receiver's own code solution, which other programs start from."""
    sample = sampled(np.arange(len(observations.time_ns)))
    sky, _ = sky_of(observations, sample, Orbits(ephemerides), np.ones(SATELLITE_LIMIT, bool))
    median_m = solve_single_point(observations, sample, sky, np.zeros(3)).median_m
    return None if median_m is None else tuple(median_m.tolist())
