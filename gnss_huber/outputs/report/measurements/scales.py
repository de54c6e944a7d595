"""What the maps of the measurements share: six steps of colour, and a row for each satellite."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.signals import SYSTEM_NAMES, SYSTEMS, satellite_name
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import Html, Spec, palette, tag

ROW_PX = 12
MOST_ROWS = 68
FRAME_PX = 110  # above and below the rows
_STEPS_PERCENT = (5, 10, 25, 50)
_LABELS = ("none", "<5", "5–10", "10–25", "25–50", "≥50")
_COLOURS = (palette.CALM, *palette.HEAT)
COLOUR_AXIS = {
    "cmin": -0.5,
    "cmax": len(_COLOURS) - 0.5,
    "colorscale": [[(step + end) / len(_COLOURS), each] for step, each in enumerate(_COLOURS) for end in (0, 1)],
    "showscale": False,
}


def flagged_classes(counts: Ints) -> Floats:
    """From (..., 2) sound and flagged. One flag among thousands still leaves the class of none; no data is NaN."""
    total = counts.sum(axis=-1)
    classes = np.digitize(100 * counts[..., 1] / total.clip(min=1), _STEPS_PERCENT) + (counts[..., 1] > 0)
    return np.where(total > 0, classes, np.nan).astype(np.float32)


def keyed(caption: str, title: str = "Flagged (%)", labels: tuple[str, ...] = _LABELS) -> Html:
    """A caption with the key to the colours under it."""
    steps = (tag("span", text, style=f"border-color:{colour}") for text, colour in zip(labels, _COLOURS, strict=True))
    return tag("span", caption, tag("span", title, *steps, class_="key"))


def satellite_groups(satellites: Ints) -> dict[str, Ints]:
    """Whole systems, as many together as fit a printed page, by what to add to the title of their plot."""
    groups: list[Ints] = []
    for system in np.unique(satellites // 100):
        its = satellites[satellites // 100 == system]
        groups.append(np.r_[groups.pop(), its] if groups and len(groups[-1]) + len(its) <= MOST_ROWS else its)
    names = (words.listed(SYSTEM_NAMES[SYSTEMS[index]] for index in np.unique(each // 100)) for each in groups)
    return {f": {name}" * (len(groups) > 1): group for name, group in zip(names, groups, strict=True)}


def satellite_axis(satellites: Ints) -> tuple[Spec, int]:
    """A row for each from the top, and the height of a plot that has room for their names."""
    return {
        "tickvals": list(range(len(satellites))),
        "ticktext": [satellite_name(number) for number in satellites.tolist()],
        "tickfont": {"size": 10},
        "range": [len(satellites) - 0.5, -0.5],
        "showgrid": False,
        "zeroline": False,
        "automargin": False,
    }, min(max(240 // len(satellites), ROW_PX), 30) * len(satellites) + FRAME_PX
