"""Runs of flags on one satellite."""

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.solution import Table
from gnss_huber.outputs.formats.text import as_text
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import Column, Html, heading, paragraph, table
from gnss_huber.outputs.report.measurements.tally import KIND_NAMES, KINDS, kind_index, satellite_numbers
from gnss_huber.outputs.report.thinning import GAP_INTERVALS, SECOND, largest_of_each, rows_of

MOST_LISTED = 1000  # half for their number of flags, and the rest for their size


def parts(measurements: Table, flagged: Ints, interval_s: float) -> list[Html]:
    times, satellite = measurements["time_gpst"][flagged], satellite_numbers(measurements["satellite"][flagged])
    order = np.lexsort((times, satellite))
    rows, times = flagged[order], times[order]
    apart = (np.diff(satellite[order]) != 0) | (np.diff(times) / SECOND > GAP_INTERVALS * interval_s)
    first = np.flatnonzero(np.r_[True, apart])
    flags = np.diff(first, append=len(rows))
    size = np.abs(measurements["normalised_residual"][rows])
    largest = largest_of_each(np.cumsum(np.r_[0, apart]), size)

    longest = np.zeros(len(first), dtype=bool)
    longest[np.lexsort((-size[largest], -flags))[: MOST_LISTED // 2]] = True
    listed = np.lexsort((-size[largest], ~longest))[:MOST_LISTED]
    listed = listed[np.argsort(-size[largest[listed]], kind="stable")]
    start, count, worst = first[listed], flags[listed], rows_of(measurements, rows[largest[listed]])
    text = (
        f"{words.count(len(first), 'episode')}. An episode is a run of flags on one satellite, with at most "
        f"{int(GAP_INTERVALS) - 1} clean epochs between them. The last columns describe its worst measurement. "
        "Times are GPS time. "
    )
    if len(first) > MOST_LISTED:
        text += f"The {MOST_LISTED:,} with the most flags or the largest residuals are listed. "
    units = "m, or m/s of Doppler" if (kind_index(worst["kind"]) == KINDS.index("doppler")).any() else "m"
    return [
        heading("Episodes"),
        paragraph(text, "outliers.csv holds every flag."),
        table(
            Column("Satellite", worst["satellite"]),
            words.time_column("Start", times[start]),
            words.duration_column("Duration", (times[start + count - 1] - times[start]) / SECOND + interval_s),
            Column("Flags", count, ",d"),
            Column("Signals", [_signals(measurements, rows[a : a + n]) for a, n in zip(start, count, strict=True)]),
            Column("Size (σ)", np.abs(worst["normalised_residual"]), ".1f"),
            Column(f"Residual ({units})", worst["residual_m"], "+.3f", keys=np.abs(worst["residual_m"])),
            Column("Elev. (°)", worst["elevation_deg"], ".0f"),
            Column("Azim. (°)", worst["azimuth_deg"], ".0f"),
            Column("C/N0 (dB\u2011Hz)", worst["cn0_dbhz"], ".0f"),
            sortable=True,
            name="episodes",
        ),
    ]


def _signals(measurements: Table, rows: Ints) -> str:
    kinds, signal = kind_index(measurements["kind"][rows]), measurements["signal"][rows]
    of_kind = {kind: sorted(set(as_text(signal[kinds == index]).tolist())) for index, kind in enumerate(KIND_NAMES)}
    return "; ".join(f"{kind} {', '.join(signals)}" for kind, signals in of_kind.items() if signals)
