"""One colour scale for the share of measurements flagged, and one for the rows of satellites."""

import numpy as np

from gnss_huber.arrays import Floats, Ints
from gnss_huber.report.kit import Spec, palette
from gnss_huber.signals import satellite_name

ROW_PX = 12
_STEPS_PERCENT = (5, 10, 25, 50)
_LABELS = ("none", "<5", "5–10", "10–25", "25–50", "≥50")


def flagged_classes(counts: Ints) -> Floats:
    """From (..., 2) sound and flagged. One flag among thousands still leaves the class of none; no data is NaN."""
    total = counts.sum(axis=-1)
    classes = np.digitize(100 * counts[..., 1] / total.clip(min=1), _STEPS_PERCENT) + (counts[..., 1] > 0)
    return np.where(total > 0, classes, np.nan).astype(np.float32)


def class_colours(title: str = "Flagged (%)", labels: tuple[str, ...] = _LABELS) -> Spec:
    """A colour axis of six steps, with its key above the plot."""
    colours = (palette.CALM, *palette.HEAT)
    return {
        "cmin": -0.5,
        "cmax": len(colours) - 0.5,
        "colorscale": [[(step + end) / len(colours), each] for step, each in enumerate(colours) for end in (0, 1)],
        "colorbar": {
            "title": {"text": title, "side": "top", "font": {"size": 12}},
            "tickvals": list(range(len(colours))),
            "ticktext": labels,
            "tickangle": 0,
            "tickfont": {"size": 11},
            "orientation": "h",
            "thickness": 9,
            "outlinewidth": 0,
            "lenmode": "pixels",
            "len": 290,
            "yref": "container",
            "y": 1,
            "yanchor": "top",
            "ypad": 4,
        },
    }


def satellite_axis(satellites: Ints) -> tuple[Spec, int]:
    """A row for each from the top, and the height of a plot that has room for their names and still fits a page."""
    row_px = min(max(240 // len(satellites), ROW_PX), 30, 720 // len(satellites))
    return {
        "tickvals": list(range(len(satellites))),
        "ticktext": [satellite_name(number) for number in satellites.tolist()],
        "tickfont": {"size": min(row_px - 1, 11)},
        "range": [len(satellites) - 0.5, -0.5],
        "showgrid": False,
        "zeroline": False,
    }, row_px * len(satellites) + 120
