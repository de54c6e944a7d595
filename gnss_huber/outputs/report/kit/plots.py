"""Plots for plotly.js, which stay data until their page is written."""

import json
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.outputs.formats.text import printable, to_millisecond
from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.markup import Html, tag

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Spec = dict[str, Any]  # a trace or a layout of plotly.js, with numpy arrays for its data

_TOP_MARGIN_PX, _TITLE_PX = 42, 50  # as in page.js, and room for one line
_ELLIPSE_CORNERS = 60


@dataclass(frozen=True)
class Plot:
    """Its traces and layout are the JSON that plotly.js reads. plotly's Python objects would add a second to a run."""

    name: str  # its id
    title: str
    caption: str
    traces: Sequence[Spec]  # arrays of datetime64 are shown as they are, whatever the reader's time zone
    layout: Spec
    height: int = 320
    key: tuple[str, Sequence[str]] | None = None  # the title and the labels of the steps of palette.STEPS

    def markup(self) -> Html:
        caption = self.caption
        if self.key:
            title, labels = self.key
            colours = zip(labels, palette.STEPS, strict=True)
            steps = (tag("span", label, style=f"border-color:{colour}") for label, colour in colours)
            caption = tag("span", caption, tag("span", title, *steps, class_="key"))
        spec = {"data": self.traces, "layout": self.layout}
        data = json.dumps(spec, default=_encoded, separators=(",", ":"), allow_nan=False)
        size = f"height:{self.height}px"
        return tag(
            "figure",
            tag("figcaption", tag("b", self.title), " ", caption),
            tag("div", id=self.name, class_="plot", style=size, role="group", aria_label=self.title),
            tag("script", Html(data.replace("<", "\\u003c")), type="application/json"),
        )

    def for_notebook(self) -> "Figure":
        """With the title and the key, which a page has in the caption."""
        from plotly.graph_objects import Figure

        figure = Figure(self.traces, self.layout, skip_invalid=True)
        figure.update_layout(
            title={"text": plot_text(self.title.rstrip(".")), "yref": "container", "y": 0.97},
            margin_t=(figure.layout.margin.t or _TOP_MARGIN_PX) + _TITLE_PX,
            height=self.height + _TITLE_PX,
            template="plotly_white",
            legend={"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        )
        if self.key:
            title, labels = self.key
            ticks = {"tickvals": list(range(len(labels))), "ticktext": list(map(plot_text, labels))}
            figure.update_coloraxes(showscale=True, colorbar={"title": {"text": title}, **ticks})
        return figure


def scatter(name: str, mode: str, x: Any, y: Any, hover: str = "", **more: Any) -> Spec:
    """A trace of `lines`, `markers`, `text`, or several joined by +. `hover` is a template; without, it has none."""
    hovering = {"hovertemplate": hover} if hover else {"hoverinfo": "skip"}
    return {"name": name, "legendgroup": name, "mode": mode, "x": x, "y": y, **hovering, **more}


def axis(title: str, **more: Any) -> Spec:
    return {"title": {"text": title}, **more}


def ellipses(major: Floats, minor: Floats, from_east_rad: Floats) -> Floats:
    """(n, corners + 1, 2) east and north of closed outlines about the origin, from their semi-axes."""
    turn_rad = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS + 1)
    outlines = np.outer(major, np.cos(turn_rad)) + 1j * np.outer(minor, np.sin(turn_rad))
    outlines *= np.exp(1j * from_east_rad)[:, None]
    return np.stack([outlines.real, outlines.imag], axis=-1)


def plot_text(text: str) -> str:
    """A user's text for a label or a hover, where plotly.js would obey tags and fill in `%{...}`."""
    return escape(printable(text), quote=False).replace("%", "&#37;")


def _encoded(value: np.ndarray | np.generic) -> Any:
    if isinstance(value, np.generic):
        return str(value.astype("datetime64[ms]")) if isinstance(value, np.datetime64) else value.item()
    if value.dtype.kind == "M":  # page.js turns these into text, since plotly.js reads numbers as local time
        time_ms = to_millisecond(value).astype(np.int64)
        return {"time_ms": _base64(np.where(np.isnat(value), np.nan, time_ms), "f8")}
    if value.dtype.kind not in "fiu" or not value.size:
        return value.astype(str).tolist()
    code = "i4" if value.dtype.kind != "f" else "f4" if value.itemsize <= 4 else "f8"
    return {"dtype": code, "bdata": _base64(value, code), "shape": ",".join(map(str, value.shape))}


def _base64(values: np.ndarray, code: str) -> str:
    return b64encode(values.astype(f"<{code}").tobytes()).decode()
