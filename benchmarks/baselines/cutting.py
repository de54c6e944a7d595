"""Joining a receiver's files, and cutting them to a span."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.observations import LLI_LOST_LOCK, Observations
from gnss_huber.core.times import SECOND_NS, time_text
from gnss_huber.model.by_label import previous
from gnss_huber.model.receiver.tracking import lock_of
from gnss_huber.outputs.rinex import Provenance, write_observations
from gnss_huber.readers.files import Kind, read_document
from gnss_huber.readers.nav_sources import named_documents
from gnss_huber.readers.receiver import read_observations
from gnss_huber.readers.rinex.header import read_header

_PROVENANCE = Provenance("gnss-huber benchmarks", "Joined and cut; case.json names the sources")


def between(observations: Observations, start_ns: int, end_ns: int) -> Observations:
    """From the start until before the end, with one setup. Tags may be half a second off their nominal times."""
    first, end = np.searchsorted(observations.time_ns, np.array([start_ns, end_ns]) - SECOND_NS // 2)
    signals = {}
    for key, series in observations.signals.items():
        part = series.take(slice(*np.searchsorted(series.epoch, [first, end])))
        if len(part.epoch):
            signals[key] = replace(part, epoch=part.epoch - np.int32(first))
    setup = [setup for setup in observations.setups if setup.first_epoch <= first][-1]
    return replace(
        observations,
        time_ns=observations.time_ns[first:end],
        power_failure=observations.power_failure[first:end],
        signals=signals,
        setups=(replace(setup, first_epoch=0),),
        event_time_ns=tuple(time_ns for time_ns in observations.event_time_ns if start_ns <= time_ns < end_ns),
    )


def join_observations(sources: Sequence[Path], target: Path, start_ns: int, end_ns: int) -> int:
    """Return the count of epochs. A single file that needs no cutting is only unpacked, and keeps its own text."""
    whole = read_observations([str(path) for path in sources])
    wanted = between(whole, start_ns, end_ns)
    if not len(wanted.time_ns):
        raise GnssHuberError(f"{sources[0].name} has no epoch from {time_text(start_ns)} to {time_text(end_ns)}.")
    if len(sources) == 1 and len(wanted.time_ns) == len(whole.time_ns):
        target.write_bytes(read_document(sources[0]))
    else:
        write_observations(target, wanted, _PROVENANCE)
    return len(wanted.time_ns)


def join_navigation(sources: Sequence[Path], target: Path) -> None:
    """Every record as it stands, under the first header: RTKLIB needs fields that our reader does not keep."""
    documents = [document for path in sources for document in named_documents(str(path), [Kind.NAVIGATION])]
    headers = [read_header(document) for document in documents]
    if len({(header.version, header.file_type) for header, _ in headers}) > 1:
        raise GnssHuberError("The navigation files differ in RINEX version or system, and cannot share a header.")
    parts = [documents[0].data[: headers[0][1]]]
    for document, (_, body_at) in zip(documents, headers, strict=True):
        parts += [line + b"\n" for line in document.data[body_at:].splitlines()]
    target.write_bytes(b"".join(parts))


def thinned(observations: Observations, interval_s: int) -> Observations:
    """The epochs at whole intervals. As a careful converter does, it flags a phase that broke in between."""
    kept = (observations.time_ns + SECOND_NS // 2) // SECOND_NS % interval_s == 0
    number, signals = np.cumsum(kept, dtype=np.int32) - 1, {}
    for key, series in observations.signals.items():
        rows = np.flatnonzero(kept[series.epoch])
        phases = rows[np.isfinite(series.phase_cycles[rows])]
        lli = series.lli.copy()
        lli[phases[~lock_of(series).held(phases, phases[previous(series.prn[phases])])]] |= LLI_LOST_LOCK
        signals[key] = replace(series, epoch=number[series.epoch], lli=lli).take(rows)
    return replace(
        observations,
        time_ns=observations.time_ns[kept],
        power_failure=np.diff(np.cumsum(observations.power_failure)[kept], prepend=0) > 0,
        signals=signals,
    )
