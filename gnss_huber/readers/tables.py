"""The rows of a table, under whatever titles and separators a program or a person gave them. No line is lost."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from gnss_huber.core.errors import BadValueError
from gnss_huber.core.findings import Finding
from gnss_huber.settings.parsing.moments import ZONE
from gnss_huber.settings.parsing.scalars import METRES, plain

Columns = dict[str, int]  # the place of each, by its key
Record = tuple[int, list[str]]  # the number of its first line, and its cells

ABOVE_TITLES = "above the titles"
NAME_TITLES = (
    "name, point name, point, point id, point number, point no, station, marker, mark, pt, pt id, pt no, id, number, no"
)

_SEPARATORS = ",;\t| "
_MAX_LINES = 50  # above the titles, and within one cell
_DITTOS = ('"', "''", "”", "“", "„", "〃", '-"-', "ditto")
_BLANKS = ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none")
_UNIT_WORDS = {"met(?:re|er)s?": "m", r"us[ .]*(?:survey )?(?:ft|feet|foot)": "usft", "international feet": "ft"}
_QUALIFIED = re.compile(
    rf"(.+?)[\s_,/(\[]+(?:in )?({ZONE}|local(?: time)?|{'|'.join([*_UNIT_WORDS, *METRES])})\.?[)\]]?", re.IGNORECASE
)


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]  # at least as many as the titles
    titles: list[str]
    columns: Columns

    def __getitem__(self, key: str) -> str:
        """Empty where the table has no such column."""
        return self.cells[self.columns[key]] if key in self.columns else ""

    def has(self, key: str) -> bool:
        return plain(self[key]).lower() not in _BLANKS

    def title(self, key: str) -> tuple[str, str]:
        return split_title(self.titles[self.columns[key]]) if key in self.columns else ("", "")

    def length(self, key: str) -> str:
        """The cell with the unit that it, the column of units or its title names."""
        unit = "" if self[key][-1:].isalpha() else (self["unit"] or self.title(key)[1]).lower()
        text = f"{self[key]} {unit}".strip()
        for word, short in _UNIT_WORDS.items():
            text = re.sub(word, short, text, flags=re.IGNORECASE)
        return text.rstrip(".")

    def check_width(self) -> None:
        if any(self.cells[len(self.titles) :]):
            raise BadValueError(Finding("too-many-cells", cells=len(self.cells), titles=len(self.titles)))

    @property
    def unused(self) -> dict[str, str]:
        """The cells of the other columns, by title."""
        places = (place for place in range(len(self.titles)) if place not in self.columns.values())
        return {self.titles[place] or f"column {place + 1}": self.cells[place] for place in places}


@dataclass
class TypedTable:
    rows: list[Row] = field(default_factory=list)
    skipped: list[tuple[Record, str]] = field(default_factory=list)  # every other line with text, and why

    @property
    def unused_columns(self) -> list[str]:
        return list(dict.fromkeys(title for row in self.rows for title, cell in row.unused.items() if cell))


def read_table(
    text: str, columns_in: Callable[[list[str]], Columns | None], untitled: Callable[[list[str]], Sequence[str]]
) -> TypedTable | None:
    """`columns_in` tells a line of titles. `untitled` gives titles to a table that has none, from its first line."""
    lines = unicodedata.normalize("NFC", text).replace("\0", "").split("\n")
    for separator in _SEPARATORS:
        if any(columns_in(cells) for _, cells in islice(_records(lines, separator), _MAX_LINES)):
            return _titled(_records(lines, separator), [], columns_in)
    for separator in _SEPARATORS:
        if titles := untitled(next(_records(lines, separator), (0, []))[1]):
            return _titled(_records(lines, separator), list(titles), columns_in)
    return None


def find_columns(cells: list[str], titles: Mapping[str, str]) -> Columns:
    """`titles` lists those of each key, the likeliest to be meant first. A column serves the first key to name it."""
    bare, columns = [split_title(cell)[0] for cell in cells], Columns()
    for key, listed in titles.items():
        places = (bare.index(title) for title in listed.replace(" ", "").split(",") if title in bare)
        if (place := next((each for each in places if each not in columns.values()), None)) is not None:
            columns[key] = place
    return columns


def split_title(title: str) -> tuple[str, str]:
    """`Antenna height (ft)` and `start_gpst` as the bare title and the unit or zone that qualifies it."""
    found = _QUALIFIED.fullmatch(plain(title))
    bare, qualifier = found.groups() if found else (plain(title), "")
    return re.sub(r"[\W_]+", "", bare.lower()), qualifier


def _titled(
    records: Iterator[Record], titles: list[str], columns_in: Callable[[list[str]], Columns | None]
) -> TypedTable:
    """Tables may be joined end to end, each under its own titles."""
    table, columns, above = TypedTable(), columns_in(titles), list[str]()
    for line, cells in records:
        if found := columns_in(cells):
            titles, columns, above = cells, found, []
            table.skipped.append(((line, cells), "titles"))
        elif columns is None:
            table.skipped.append(((line, cells), ABOVE_TITLES))
        elif cells[0].startswith("#") and not any(cell[:1].isdigit() for cell in cells[1:]):
            table.skipped.append(((line, cells), "comment"))
        else:
            cells = cells + [""] * (len(titles) - len(cells))
            above = [
                above[at] if cell.lower() in _DITTOS and at < len(above) else cell for at, cell in enumerate(cells)
            ]
            table.rows.append(Row(line, above, titles, columns))
    return table


def _records(lines: list[str], separator: str) -> Iterator[Record]:
    first = 0
    while first < len(lines):
        cells, count = _record(lines[first : first + _MAX_LINES], separator)
        if any(cell.strip() for cell in cells):
            yield first + 1, [" ".join(cell.split()) for cell in cells]
        first += count


def _record(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The cells that start on the first line, and how many lines they take.

    A spreadsheet quotes a cell that has a line break. A ditto mark or a stray quote looks like the start of one, but
    would never end, or would swallow the numbers of another row.
    """
    literal = lines[0].split(separator) if separator != " " else lines[0].split()
    if sum(cell.strip() == '"' for cell in literal) == lines[0].count('"'):
        return literal, 1
    with suppress(csv.Error):
        reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True)
        cells = next(reader)
        if all(len(re.findall(rf"{re.escape(separator)} ?[-+]?\d", cell)) < 2 for cell in cells if "\n" in cell):
            return cells, reader.line_num
    # A quote that closes no cell is text
    gap = re.escape(separator)
    found = re.findall(rf'(?:^|{gap}) *(?:"(?!{gap})([^"]*)" *(?={gap}|$)|([^{gap}]*))', lines[0])
    return [quoted or bare for quoted, bare in found], 1
