"""The rover's sky: where measurements were flagged, and where signals were weak."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.solution import Table
from gnss_huber.outputs.report.kit.page import Part, SideBySide
from gnss_huber.outputs.report.kit.plots import Plot, Spec
from gnss_huber.outputs.report.measurements.tally import (
    AZIMUTH_STEP_DEG,
    COLOUR_AXIS,
    ELEVATION_STEP_DEG,
    FLAGGED_KEY,
    SKY_SHAPE,
    flagged_classes,
    satellite_numbers,
    sky_cells,
)
from gnss_huber.outputs.tables import rows_of

SAMPLE_ROWS = 300_000
STRONG_PERCENTILE = 90  # receivers differ by 15 dB, so a signal is measured against its own strong level
_STEPS_DB = (3, 6, 9, 12, 18)
_LOSS_KEY = "Weaker (dB)", ("<3", "3–6", "6–9", "9–12", "12–18", "≥18")


def sky_plots(measurements: Table, by_sky: Ints) -> tuple[Part, list[Plot]]:
    """Those of the rover alone, and the one against the base if both have C/N0."""
    counts = by_sky.reshape(-1, 2)
    caption = "North is up and the horizon is the rim. Dark patches point to obstructions; white had no measurements."
    texts = [f"{flagged:,} of {sound + flagged:,} flagged" for sound, flagged in counts.tolist()]
    plots = [Plot("sky", "Flags in the sky.", caption, *_sky(flagged_classes(counts), texts), 360, FLAGGED_KEY)]

    count = len(measurements["outlier"])
    rows, sampled = np.arange(min(count, SAMPLE_ROWS)), ""
    if count > SAMPLE_ROWS:
        rows = np.sort(np.random.default_rng(0).integers(count, size=SAMPLE_ROWS))
        sampled = f" From a random sample of {SAMPLE_ROWS:,} measurements."
    sample = rows_of(measurements, rows[np.isfinite(measurements["cn0_dbhz"][rows])])
    cell = sky_cells(sample)
    caption = "Mean C/N0 below each signal's strong level. Low satellites are always weaker; weak high ones are "
    caption += f"obstructed.{sampled}"
    plots += _loss_plot("strength", "Signal strength.", caption, "the strong level", cell, _below_strong_db(sample))
    canopy = []
    if "base_cn0_dbhz" in sample:
        caption = "Mean C/N0 at the base minus that at the rover: what trees and walls take, if the base is in the "
        caption += f"open. Unlike receivers or antennas add a difference of their own.{sampled}"
        loss_db = sample["base_cn0_dbhz"] - sample["cn0_dbhz"]
        canopy = _loss_plot("canopy", "Canopy loss.", caption, "the base's", cell, loss_db)
    return SideBySide(*plots), canopy


def _below_strong_db(sample: Table) -> Floats:
    signals = np.sort(np.unique_values(sample["signal"]))
    group = satellite_numbers(sample["satellite"]) // 100 * len(signals) + np.searchsorted(signals, sample["signal"])
    loss_db = np.zeros(len(group))
    for each in np.flatnonzero(np.bincount(group)):
        cn0_dbhz = sample["cn0_dbhz"][group == each]
        loss_db[group == each] = np.percentile(cn0_dbhz, STRONG_PERCENTILE) - cn0_dbhz
    return loss_db


def _loss_plot(name: str, title: str, caption: str, reference: str, cell: Ints, loss_db: Floats) -> list[Plot]:
    known, cells = np.isfinite(loss_db), SKY_SHAPE[0] * SKY_SHAPE[1]
    if not known.any():
        return []
    seen = np.bincount(cell[known], minlength=cells)
    mean_db = np.bincount(cell[known], loss_db[known], cells) / seen.clip(min=1)
    classes = np.where(seen > 0, np.digitize(mean_db, _STEPS_DB), np.nan)
    texts = [f"{-value:+.1f} dB from {reference}" for value in mean_db.tolist()]
    return [Plot(name, title, caption, *_sky(classes, texts), 360, _LOSS_KEY)]


def _sky(classes: Floats, texts: list[str]) -> tuple[list[Spec], Spec]:
    cells = np.flatnonzero(np.isfinite(classes))
    ring, sector = np.divmod(cells, SKY_SHAPE[1])
    low_deg, left_deg = ring * ELEVATION_STEP_DEG, sector * AZIMUTH_STEP_DEG
    trace = {
        "type": "barpolar",
        "base": 90 - ELEVATION_STEP_DEG - low_deg,
        "r": [ELEVATION_STEP_DEG] * len(cells),
        "theta": left_deg + AZIMUTH_STEP_DEG / 2,
        "width": AZIMUTH_STEP_DEG,
        "marker": {"color": classes[cells], "coloraxis": "coloraxis", "line": {"width": 0}},
        "text": [
            f"azimuth {left}–{left + AZIMUTH_STEP_DEG}°, elevation {low}–{low + ELEVATION_STEP_DEG}°<br>{texts[cell]}"
            for left, low, cell in zip(left_deg.tolist(), low_deg.tolist(), cells.tolist(), strict=True)
        ],
        "hoverinfo": "text",
    }
    grid = {"gridcolor": "#c3cad0", "linecolor": "#9aa3ab"}
    rings = {"range": [0, 90], "tickvals": [30, 60], "ticktext": ["60°", "30°"], "angle": 90, "tickangle": 90}
    compass = {"tickvals": list(range(0, 360, 45)), "ticktext": ["N", "NE", "E", "SE", "S", "SW", "W", "NW"]}
    polar = {
        "barmode": "overlay",
        "radialaxis": grid | rings | {"showline": False, "ticks": ""},
        "angularaxis": grid | compass | {"rotation": 90, "direction": "clockwise", "ticks": ""},
    }
    return [trace], {"polar": polar, "coloraxis": COLOUR_AXIS, "margin": {"l": 26, "r": 26, "t": 30, "b": 26}}
