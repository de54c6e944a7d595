"""The parts of a page that works offline and prints well: its text, tables, plots and frame.

A plain `str` is always shown as text. Only `Html` counts as markup. A `Plot` stays data until its page is written.
"""

import json
import math
from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.version import PROGRAM
from gnss_huber.outputs.formats.text import as_text, printable
from gnss_huber.outputs.report.kit import palette

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Tone = Literal["good", "plain", "warning", "bad"]

MISSING = "–"
SHOWN_ROWS = 15
LONG_TEXT = 24  # a cell with more characters may break anywhere

Spec = dict[str, Any]  # a trace or a layout of plotly.js, with numpy arrays for its data

_TOP_MARGIN_PX, _TITLE_PX = 42, 50  # as in page.js, and room for one line
# The browser itself then refuses to fetch anything
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


class Html(str):
    """Markup that is safe as it stands. Any operation on it gives a plain `str`, which will be escaped."""


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(printable(part)) for part in parts))


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """`class_` becomes `class`, and `data_key` becomes `data-key`. Empty attributes are left out."""
    pairs = (f' {key.rstrip("_").replace("_", "-")}="{joined([text])}"' for key, text in attributes.items() if text)
    return Html(f"<{name}{''.join(pairs)}>{joined(children)}</{name}>")


def heading(text: str) -> Html:
    return tag("h3", text)


def paragraph(*parts: str) -> Html:
    return tag("p", *parts)


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))


def facts(pairs: Iterable[tuple[str, str]]) -> Html:
    """Labels, each with its text."""
    return tag("dl", *(tag("div", tag("dt", label), tag("dd", text)) for label, text in pairs))


def callout(tone: Tone, title: str, *parts: str) -> Html:
    return tag("div", tag("p", title, class_="title"), *parts, class_=f"callout {tone}")


@dataclass(frozen=True)
class Column:
    title: str
    values: Sequence[Any] | NDArray[Any]
    form: str = ""  # a format such as ".4f" makes it a column of numbers, in which None and NaN are missing
    keys: Sequence[float] | NDArray[Any] | None = None  # to sort by, if not the values

    def cells(self) -> list[Html]:
        values = self.values
        if isinstance(values, np.ndarray):
            values = (values if self.form else as_text(values)).tolist()
        texts = [_number(value, self.form) if self.form else value or MISSING for value in values]
        keys = [""] * len(texts) if self.keys is None else [f"{key:.12g}" for key in self.keys]
        styles = [self.style or "long" * (len(text) > LONG_TEXT and not text.startswith("<time")) for text in texts]
        return [
            tag("td", text, class_=style, data_key=key) for text, style, key in zip(texts, styles, keys, strict=True)
        ]

    @property
    def style(self) -> str:
        return "n" if self.form else ""


def table(*columns: Column, sortable: bool = False, name: str = "", shown: int | None = SHOWN_ROWS) -> Html:
    """Rows past the first `shown` wait behind a button, and print only once it is pressed. `name` is the id."""
    cells = zip(*(column.cells() for column in columns), strict=True)
    rows = [tag("tr", *row, hidden="hidden" if shown and index >= shown else "") for index, row in enumerate(cells)]
    sortable = sortable and len(rows) > 1
    titles = (
        tag("th", tag("button", each.title, type="button") if sortable else each.title, class_=each.style, scope="col")
        for each in columns
    )
    grid = tag(
        "table",
        tag("thead", tag("tr", *titles)),
        tag("tbody", *rows),
        id=name,
        class_="sortable" if sortable else "",
        data_shown=str(shown) if shown and len(rows) > shown else "",
    )
    return tag("div", tag("div", grid, class_="scroll"), class_="table")


def _number(value: float | None, form: str) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    text = format(value, form)
    return text.lstrip("-") if not text.strip("-0.") else text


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


class SideBySide:
    """Two columns where there is room, and one on a phone."""

    def __init__(self, *parts: "Part") -> None:
        self.parts = parts

    def markup(self) -> Html:
        return tag("div", *map(_markup, self.parts), class_="pair")


Part = Html | Plot | SideBySide


def plots_in(parts: Iterable[Part]) -> Iterator[Plot]:
    for part in parts:
        if isinstance(part, SideBySide):
            yield from plots_in(part.parts)
        elif isinstance(part, Plot):
            yield part


def _markup(part: Part) -> Html:
    return part if isinstance(part, Html) else part.markup()


def scatter(name: str, mode: str, x: Any, y: Any, hover: str = "", **more: Any) -> Spec:
    """A trace of `lines`, `markers`, `text`, or several joined by +. `hover` is a template; without, it has none."""
    hovering = {"hovertemplate": hover} if hover else {"hoverinfo": "skip"}
    return {"name": name, "legendgroup": name, "mode": mode, "x": x, "y": y, **hovering, **more}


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


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]
    sheet: bool = False  # set close, and printed with no other section on its paper

    def markup(self) -> Html:
        parts = map(_markup, self.parts)
        return tag("section", tag("h2", self.title), *parts, id=self.anchor, class_="sheet" * self.sheet)

    @property
    def anchor(self) -> str:
        return "section-" + self.title.lower().replace(" ", "-")


def page(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    links = (tag("a", section.title, href=f"#{section.anchor}") for section in sections)
    body = joined(
        [
            tag("header", tag("h1", title), tag("p", subtitle)),
            tag("nav", *links),
            tag("noscript", "The plots and the rest of long tables need JavaScript. Open this file in a web browser."),
            tag("main", *(each.markup() for each in sections)),
            tag("footer", f"Written by {PROGRAM}."),
        ]
    )
    # The scripts come last, so that the text shows while they are read
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="gnss-huber">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
{tag("title", title)}
<style>{_resource(__package__, "page.css")}</style></head>
<body>{body}
<script>{_resource("plotly", "package_data/plotly.min.js")}</script>
<script>{_resource(__package__, "page.js")}</script>
</body></html>
"""


def _resource(package: str, name: str) -> str:
    return files(package).joinpath(name).read_bytes().decode()
