"""A receiver's own log as RINEX 3, for services that want it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from gnss_huber.core.ephemerides import Ephemerides, NavigationRecord
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import LLI_LOST_LOCK, Observations, SignalSeries
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.signals import SATELLITE_LIMIT
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.receiver.single_point import solve_single_point
from gnss_huber.model.receiver.sky import sky_of
from gnss_huber.outputs.folder import check_writable, publish
from gnss_huber.outputs.rinex import Provenance, write_navigation, write_observations
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.logs.timeline import leap_ns
from gnss_huber.readers.receiver import find_receiver, read_alone
from gnss_huber.readers.rinex.navigation_file import ephemerides_of

_PROGRAM = "gnss-huber convert"
_PACKING = re.compile(r"(\.(gz|bz2|xz|z|zip|tar|tgz))+$", re.IGNORECASE)
_SAMPLED_EPOCHS = 30


@dataclass(frozen=True)
class Conversion:
    observations: Observations
    record_count: int
    paths: list[Path]


def convert(spec: str, folder: Path, date: str | None = None, progress: Progress = silent) -> Conversion:
    """Write the log's stem with .obs and, if it has orbits, with .nav. Only an earlier conversion is ever replaced."""
    check_writable(folder)
    progress("Reading", 0.0)
    search = find_receiver(spec, date)
    if not any(log.has_measurements for log in search.logs):
        raise GnssHuberError(Finding("rinex-already", spec))
    receiver = read_alone(replace(search, files=[]))
    signals = {key: _with_first_phases_flagged(series) for key, series in receiver.observations.signals.items()}
    observations = replace(receiver.observations, signals=signals)
    start_ns = int(observations.time_ns[0])
    records = _possible([record for log in receiver.logs for record in log.navigation_records(start_ns)])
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


def _with_first_phases_flagged(series: SignalSeries) -> SignalSeries:
    """Whoever joins this file to another conversion must not take the phases to run on."""
    rows, lli = np.flatnonzero(np.isfinite(series.phase_cycles)), series.lli.copy()
    lli[rows[np.unique(series.prn[rows], return_index=True)[1]]] |= LLI_LOST_LOCK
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
    sample = np.arange(0, len(observations.time_ns), -(-len(observations.time_ns) // _SAMPLED_EPOCHS))
    sky, _ = sky_of(observations, sample, Orbits(ephemerides), np.ones(SATELLITE_LIMIT, bool))
    median_m = solve_single_point(observations, sample, sky, np.zeros(3)).median_m
    return None if median_m is None else tuple(median_m.tolist())
