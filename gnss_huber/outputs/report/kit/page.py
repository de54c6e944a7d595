"""A whole page from its sections, with its styles and scripts inside it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files

from gnss_huber.core.version import PROGRAM
from gnss_huber.outputs.report.kit.markup import Html, joined, tag
from gnss_huber.outputs.report.kit.plots import Plot

# The browser itself then refuses to fetch anything
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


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
