"""Plots as the JSON that plotly.js reads. plotly's Python objects would add a second to every run."""

import json
from base64 import b64encode
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from gnss_huber.outputs.formats.text import printable
from gnss_huber.outputs.report.kit.markup import Html, tag

Spec = dict[str, Any]  # a trace or a layout of plotly.js, with numpy arrays for its data


def figure(name: str, title: str, caption: str, traces: Sequence[Spec], layout: Spec, height: int = 320) -> Html:
    """`name` is the plot's id. Arrays of datetime64 are shown as they are, whatever the reader's time zone."""
    data = json.dumps({"data": traces, "layout": layout}, default=_encoded, separators=(",", ":"), allow_nan=False)
    return tag(
        "figure",
        tag("figcaption", tag("b", title), " ", caption),
        tag("div", id=name, class_="plot", style=f"height:{height}px", role="group", aria_label=title),
        tag("script", Html(data.replace("<", "\\u003c")), type="application/json"),
    )


def axis(title: str, **more: Any) -> Spec:
    return {"title": {"text": title}, **more}


def plot_text(text: str) -> str:
    """A user's text for a label or a hover, where plotly.js would obey tags and fill in `%{...}`."""
    return escape(printable(text), quote=False).replace("%", "&#37;")


def _encoded(value: np.ndarray | np.generic) -> Any:
    if isinstance(value, np.generic):
        return str(value.astype("datetime64[ms]")) if isinstance(value, np.datetime64) else value.item()
    if value.dtype.kind == "M":  # page.js turns these into text, since plotly.js reads numbers as local time
        time_ms = (value + np.timedelta64(500, "us")).astype("datetime64[ms]").astype(np.int64)
        return {"time_ms": _base64(np.where(np.isnat(value), np.nan, time_ms), "f8")}
    if value.dtype.kind not in "fiu" or not value.size:
        return value.astype(str).tolist()
    code = "i4" if value.dtype.kind != "f" else "f4" if value.itemsize <= 4 else "f8"
    return {"dtype": code, "bdata": _base64(value, code), "shape": ",".join(map(str, value.shape))}


def _base64(values: np.ndarray, code: str) -> str:
    return b64encode(values.astype(f"<{code}").tobytes()).decode()
