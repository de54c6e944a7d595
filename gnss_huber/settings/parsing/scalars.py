"""Numbers, switches, choices, systems and satellites."""

import difflib
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from gnss_huber.core.errors import BadValueError
from gnss_huber.core.findings import Finding
from gnss_huber.core.signals import SYSTEM_NAMES, SYSTEMS

FOOT_M, US_SURVEY_FOOT_M = 0.3048, 1200 / 3937
METRES = (
    {"m": 1.0, "cm": 0.01, "mm": 0.001}
    | dict.fromkeys(("ft", "ift", "feet", "foot"), FOOT_M)
    | dict.fromkeys(("usft", "ftus", "sft", "us-ft"), US_SURVEY_FOOT_M)
)
SECONDS = {"s": 1.0, "sec": 1.0, "ms": 0.001, "min": 60.0, "h": 3600.0}
DEGREES = {"°": 1.0, "deg": 1.0}

# What word processors and web pages put in place of the plain signs
_LOOKALIKES = str.maketrans(
    {**dict.fromkeys("−–—‐‑", "-"), **dict.fromkeys("º˚", "°"), **dict.fromkeys("′’‘´`", "'")}
    | dict.fromkeys("″”“", '"')
)
_SYSTEM_WORDS = {name.upper(): letter for letter, name in SYSTEM_NAMES.items()} | {
    "GLO": "R",
    "GAL": "E",
    "BDS": "C",
    "QZS": "J",
    "ALL": SYSTEMS,
}


def plain(value: Any) -> str:
    """The value as text, with typographic and full-width signs made plain."""
    return unicodedata.normalize("NFKC", str(value).translate(_LOOKALIKES)).strip()


def items(value: Any) -> list[Any]:
    """The members of a list, or the value alone."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) else [value]


def nearest(word: str, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    return next(iter(difflib.get_close_matches(word, list(known), n=1, cutoff=cutoff)), None)


def number(value: Any, units: Mapping[str, float] | None = None) -> float:
    """A finite number with a decimal point or comma, perhaps in groups of thousands and followed by a unit."""
    text, scale = plain(value).lower(), 1.0
    if (parts := re.fullmatch(r"(.*[\d.])\s*([a-z°][a-z-]*)", text)) and units and parts[2] in units:
        text, scale = parts[1], units[parts[2]]
    if grouped := re.fullmatch(
        r"[+-]?\d{1,3}([,.' ])\d{3}(?:\1\d{3}(?:\1\d{3})*|(?=(?!\1)[.,]))(?:(?!\1)[.,]\d*)?", text
    ):
        text = text.replace(grouped[1], "")
    if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", text):
        found = float(text.replace(",", ".")) * scale
        if math.isfinite(found):
            return found
    unit = next(iter(units or ()), "")
    raise BadValueError(Finding("not-a-quantity" if unit else "not-a-number", unit=unit, typed=str(value)))


def number_within(value: Any, low: float, high: float, units: Mapping[str, float] | None = None) -> float:
    found = number(value, units)
    if not low <= found <= high:
        code, unit = ("quantity-out-of-range", next(iter(units))) if units else ("out-of-range", "")
        raise BadValueError(Finding(code, low=low, high=high, unit=unit, found=found))
    return found


def within(low: float, high: float, units: Mapping[str, float] | None = None) -> Callable[[Any], float]:
    return partial(number_within, low=low, high=high, units=units)


def quantities_text(value: Any) -> str:
    """Several quantities as one text, with each unit joined to its number."""
    return re.sub(r"(?<=\d)\s+(?=[a-zA-Z])", "", " ".join(plain(item) for item in items(value)).strip("()[] "))


def interval_s(value: Any) -> float:
    if rate := re.fullmatch(r"(.+?)\s*hz", plain(value).lower()):
        return 1 / number_within(rate[1], 1e-4, 1000, {"Hz": 1.0})
    return number_within(value, 0.001, 86_400, SECONDS)


def tolerance_m(value: Any) -> tuple[float, float]:
    """Horizontal and vertical, as `2cm 3cm` or `0.02,0.03`. One length serves for both."""
    text = quantities_text(value)
    parts = re.split(r"\s*[;/]\s*|,?\s+" if re.fullmatch(r"\d+,\d+[a-z]*|.*[\s;/].*", text) else ",", text)
    if len(parts) > 2:
        raise BadValueError(Finding("not-a-tolerance", typed=text))
    if len({part[-1:].isalpha() for part in parts}) > 1:
        raise BadValueError(Finding("one-unit-for-two", typed=text))
    lengths_m = [number_within(part, 0.001, 100, METRES) for part in parts]
    return lengths_m[0], lengths_m[-1]


def switch(value: Any) -> bool:
    text = plain(value).lower()
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise BadValueError(Finding("not-a-switch", typed=str(value)))
    return text in ("true", "yes", "on", "1")


def choice(value: Any, known: tuple[str, ...]) -> str:
    text = plain(value).lower()
    if text not in known:
        near = nearest(text, known, cutoff=0.6)
        guess = Finding("did-you-mean", name=near) if near else None
        raise BadValueError(Finding("not-a-choice", known=known, typed=str(value), guess=guess))
    return text


def systems(value: Any) -> str:
    """`GE`, `g,e`, `GPS+Galileo` or a list, as letters in the order of SYSTEMS."""
    letters = "".join(_SYSTEM_WORDS.get(word, word) for word in _words(value))
    if not letters or set(letters) - set(SYSTEMS):
        known = [f"{letter} ({name})" for letter, name in SYSTEM_NAMES.items()]
        raise BadValueError(Finding("not-systems", known=known, typed=str(value)))
    return "".join(letter for letter in SYSTEMS if letter in letters)


def satellites(value: Any) -> tuple[str, ...]:
    """`G05`, `g5`, `G05,E11`, `C01-C05` or a list, as sorted names."""
    names: set[str] = set()
    for word in _words(value):
        found = re.fullmatch(rf"([{SYSTEMS}])(\d\d?)(?:-\1?(\d\d?))?", word)
        if not found or not 0 < int(found[2]) <= int(found[3] or 99):
            raise BadValueError(Finding("not-satellites", typed=word))
        names.update(f"{found[1]}{prn:02}" for prn in range(int(found[2]), int(found[3] or found[2]) + 1))
    return tuple(sorted(names))


def text(value: Any) -> str:
    """A path or a name, kept as it was typed."""
    found = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(found, str) or not found.strip() or "\0" in found:
        raise BadValueError(Finding("not-a-name", typed=repr(value)))
    return found


def label(value: Any) -> str:
    """Words for a page. A project may be known by a number."""
    words = text(str(value) if isinstance(value, int | float) else value).split()
    return unicodedata.normalize("NFC", " ".join(words))


def web_address(value: Any) -> str:
    address = text(value).strip()
    if not re.match(r"https?://\S+$", address, re.IGNORECASE):
        raise BadValueError(Finding("not-a-web-address", typed=str(value)))
    return address


def _words(value: Any) -> list[str]:
    return re.findall(r"[^\s,;+]+", " ".join(plain(item) for item in items(value)).upper())
