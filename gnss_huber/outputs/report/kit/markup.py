"""Text and tables as HTML. A plain `str` is always shown as text, and only `Html` counts as markup."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gnss_huber.outputs.formats.text import printable
from gnss_huber.outputs.tables import as_text

Tone = Literal["good", "plain", "warning", "bad"]

MISSING = "–"
SHOWN_ROWS = 15
LONG_TEXT = 24  # a cell with more characters may break anywhere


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
