"""Tables, which a reader can sort by any column."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.outputs.formats.text import as_text
from gnss_huber.outputs.report.kit.markup import Html, tag

MISSING = "–"
SHOWN_ROWS = 15
LONG_TEXT = 24  # a cell with more characters may break anywhere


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
