"""The parts of a page that works offline and prints well: its frame, text, tables and plots.

A plain `str` is always shown as text. Only what these functions return, `Html`, counts as markup.
"""

from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.frame import Section, page
from gnss_huber.outputs.report.kit.markup import (
    Html,
    Tone,
    bullets,
    callout,
    facts,
    heading,
    paragraph,
    side_by_side,
    tag,
)
from gnss_huber.outputs.report.kit.plots import Spec, axis, figure, plot_text
from gnss_huber.outputs.report.kit.tables import Column, table

__all__ = [
    "Column",
    "Html",
    "Section",
    "Spec",
    "Tone",
    "axis",
    "bullets",
    "callout",
    "facts",
    "figure",
    "heading",
    "page",
    "palette",
    "paragraph",
    "plot_text",
    "side_by_side",
    "table",
    "tag",
]
