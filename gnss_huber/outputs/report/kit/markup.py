"""HTML in which text stays text."""

from collections.abc import Iterable
from html import escape
from typing import Literal

from gnss_huber.outputs.formats.text import printable

Tone = Literal["good", "plain", "warning", "bad"]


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


def side_by_side(*parts: Html) -> Html:
    """Two columns where there is room, and one on a phone."""
    return tag("div", *parts, class_="pair")
