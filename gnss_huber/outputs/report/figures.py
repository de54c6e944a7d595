"""The report's plots as plotly figures. They are read out of its page, so the two cannot differ."""

import json
import re
from base64 import b64decode
from html import unescape
from typing import Any

import numpy as np
from plotly.graph_objects import Figure

from gnss_huber.core.errors import UsageError
from gnss_huber.core.solution import Solution
from gnss_huber.outputs.formats.text import as_text
from gnss_huber.outputs.report import render_report
from gnss_huber.outputs.report.kit import Spec, plot_text
from gnss_huber.outputs.report.measurements.satellite import satellite_plot

# As `kit.figure` and `scales.keyed` write them. Users' text cannot imitate this, since its < is escaped.
_FIGURE = re.compile(
    r'<figure><figcaption><b>(?P<title>.*?)</b>(?P<caption>.*?)</figcaption><div id="(?P<name>[^"]+)"[^>]*?'
    r"height:(?P<height>\d+)px[^>]*></div><script[^>]*>(?P<spec>[^<]*)</script></figure>"
)
_KEY = re.compile(r'<span class="key">([^<]*)(.*)')
_TITLE_PX = 50


def report_figures(solution: Solution, satellite: str | None) -> dict[str, Figure]:
    page = render_report(solution)
    if satellite is not None:
        used = as_text(np.unique(solution.tables["measurements"]["satellite"])).tolist()
        if satellite not in used:
            raise UsageError(f"{satellite} has no measurements in this result. It has {', '.join(used)}.")
        page += satellite_plot(solution, satellite)
    return {unescape(found["name"]): _figure(found) for found in _FIGURE.finditer(page)}


def _figure(found: re.Match[str]) -> Figure:
    spec = json.loads(found["spec"], object_hook=_decoded)
    layout: Spec = spec["layout"]
    layout["title"] = {"text": plot_text(unescape(found["title"]).rstrip(".")), "yref": "container", "y": 0.97}
    layout["margin"] = layout.get("margin", {}) | {"t": layout.get("margin", {}).get("t", 42) + _TITLE_PX}
    layout |= {"height": int(found["height"]) + _TITLE_PX, "template": "plotly_white"}
    layout.setdefault("legend", {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"})
    if key := _KEY.search(found["caption"]):  # the page has it in the caption
        labels = [plot_text(unescape(label)) for label in re.findall(r">([^<]+)</span>", key[2])]
        bar = {"title": {"text": unescape(key[1])}, "tickvals": list(range(len(labels))), "ticktext": labels}
        layout["coloraxis"] = layout.get("coloraxis", {}) | {"showscale": True, "colorbar": bar}
    return Figure(spec["data"], layout, skip_invalid=True)


def _decoded(value: dict[str, Any]) -> Any:
    """Arrays again, so that a figure's data can be worked with."""
    if "time_ms" in value:
        return np.frombuffer(b64decode(value["time_ms"]), "<f8").astype("datetime64[ms]")
    if "bdata" in value:
        shape = [int(size) for size in value["shape"].split(",")]
        return np.frombuffer(b64decode(value["bdata"]), f"<{value['dtype']}").reshape(shape)
    return value
