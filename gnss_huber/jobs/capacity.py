"""Whether a job fits in memory, told before it starts, and what would fit if it does not."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gnss_huber._runtime import memory
from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import LLI_LOST_LOCK, Observations
from gnss_huber.model.differencing.epochs import choose_epochs, usual_interval_s
from gnss_huber.model.sampling import likely_share
from gnss_huber.readers.files import Kind, Spec, documents_in, find_files
from gnss_huber.readers.files.kinds import LOGS
from gnss_huber.readers.files.paths import FOLDER_DEPTH, spec_name
from gnss_huber.settings import Settings

# What a job takes beyond its observations, for each code or phase value of the rover that it uses
ROW_BYTES = 100
SAMPLE_BYTES = 250  # more, for those in the solver's sample
FIXING_FACTOR = 1.6  # on those, for the models under the integers
RESERVE_BYTES = 100 * 10**6  # for libraries, threads and the report, whatever the job's size
SCREENING_SHARE = 0.8  # of the observations' own size: every epoch is screened, whichever are used
READ_SHARE = 0.6  # of a file's size, while it is read. Packed files and logs take more
SMALL_BYTES = 250 * 10**6  # a job that needs less is not worth the time that asking takes
ROUND_INTERVALS_S = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300)


@contextmanager
def reading(rover: Spec, base: Spec) -> Iterator[None]:
    """Refuses files that their sizes show to be too large, and explains it where others turn out so."""
    names, advice = f"{spec_name(rover)} and {spec_name(base)}", Finding("give-less-to-read")
    paths = {path.resolve() for spec in (rover, base) for path in find_files(spec) or find_files(spec, FOLDER_DEPTH)}
    sizes = {path: READ_SHARE * path.stat().st_size for path in paths}
    if sum(sizes.values()) > SMALL_BYTES and sum(sizes.values()) > (available := memory.available_bytes()):
        needed = sum(size for path, size in sizes.items() if _holds_observations(path))
        if needed > available:
            raise GnssHuberError(Finding("too-large-to-read", names, needed=needed, available=available, advice=advice))
    try:
        yield
    except MemoryError:
        raise GnssHuberError(Finding("reading-ran-out", names, advice=advice)) from None


def _bytes_of(observations: Observations) -> int:
    return sum(part.nbytes for each in observations.signals.values() for part in vars(each).values())


def check_solvable(rover: Observations, base: Observations, settings: Settings) -> None:
    """Once the observations are read. `settings` are dated."""
    held = _bytes_of(rover) + _bytes_of(base)
    if max(held, 2 * sum(len(series.epoch) for series in rover.signals.values()) * SAMPLE_BYTES) < SMALL_BYTES:
        return
    counts, begins = _values_by_epoch(rover, base, settings), _arcs_begin(rover)

    def need(interval_s: float | None) -> int | None:
        try:
            epochs = choose_epochs(rover, base, replace(settings, interval_s=interval_s))
        except GnssHuberError:  # the solve mends such times, or explains them better
            return None
        breaks = int(np.count_nonzero(np.diff(np.cumsum(begins)[epochs.rover])))
        share = 1.0 if settings.forward else likely_share(epochs.count, usual_interval_s(epochs.time_ns), breaks)
        sample_bytes = SAMPLE_BYTES * (FIXING_FACTOR if settings.fix else 1.0)
        solving = round(int(counts[epochs.rover].sum()) * (ROW_BYTES + share * sample_bytes))
        return RESERVE_BYTES + max(solving, round(SCREENING_SHARE * held))

    needed, available = need(settings.interval_s), memory.available_bytes()
    if needed is None or needed <= available:
        return
    longer = (each for each in ROUND_INTERVALS_S if each > (settings.interval_s or 0))
    fitting = next((each for each in longer if (need(each) or needed) <= available), None)
    advice = Finding("interval-that-fits", interval_s=fitting) if fitting else Finding("no-interval-fits")
    raise GnssHuberError(
        Finding("too-large-to-solve", rover.name, base=base.name, needed=needed, available=available, advice=advice)
    )


def _values_by_epoch(rover: Observations, base: Observations, settings: Settings) -> Ints:
    """The rover's code and phase values in the chosen systems, on the bands that the base has too."""
    bands = {(system, signal[0]) for system, signal in base.signals if system in settings.systems}
    counts = np.zeros(len(rover.time_ns), np.int64)
    for (system, signal), series in rover.signals.items():
        if (system, signal[0]) in bands:
            for values in (series.code_m, series.phase_cycles):
                counts += np.bincount(series.epoch[~np.isnan(values)], minlength=len(counts))
    return counts


def _arcs_begin(rover: Observations) -> Mask:
    """(K,) where a phase is flagged as broken, or a signal has one more phase than at the epoch before."""
    begins = rover.power_failure.copy()
    for series in rover.signals.values():
        begins[series.epoch[series.lli & LLI_LOST_LOCK > 0]] = True
        begins[1:] |= np.diff(np.bincount(series.epoch[~np.isnan(series.phase_cycles)], minlength=len(begins))) > 0
    return begins


def _holds_observations(path: Path) -> bool:
    """A folder may hold photos too, and so may an archive, which is therefore not counted."""
    with suppress(GnssHuberError):  # reading says what is wrong with it
        for document in documents_in(path, ()):
            return document.name == str(path) and document.kind in (Kind.OBSERVATION, *LOGS)
    return False
