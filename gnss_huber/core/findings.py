"""What a reader, a check or a job has to tell the user, as data. `wording/` makes the words."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, init=False)
class Finding:
    """The content of a warning or an error. `str` gives its words for the command line."""

    code: str  # its entry in `wording/`
    file: str  # as the user named it; empty if no one file is at fault
    span_ns: tuple[int, int] | None  # the first and the last GPS time that it is about
    setting: str  # the key of the setting that helps; by default the first that its words name
    figures: dict[str, Any] = field(hash=False)  # numbers, text, further findings, and lists of those

    def __init__(self, code: str, /, file: Any = "", span_ns: Any = None, setting: str = "", **figures: Any) -> None:
        """`span_ns` is any sequence of times."""
        span_ns = (int(min(span_ns)), int(max(span_ns))) if span_ns is not None and len(span_ns) else None
        plain = {name: _plain(value) for name, value in figures.items()}
        vars(self).update(code=code, file=str(file), span_ns=span_ns, setting=setting, figures=plain)

    def __str__(self) -> str:
        from gnss_huber.core.wording import Wording

        return Wording().words(self)

    def with_figures(self, **figures: Any) -> "Finding":
        return Finding(self.code, self.file, self.span_ns, self.setting, **self.figures | figures)

    def as_data(self) -> dict[str, Any]:
        """Fit for JSON, as summary.json holds it."""
        from gnss_huber.core.times import to_datetime
        from gnss_huber.core.wording import helping_setting

        start, end = to_datetime(self.span_ns).astype("datetime64[ms]").astype(str) if self.span_ns else (None, None)
        return {
            "code": self.code,
            "file": self.file or None,
            "start_gpst": _plain(start),
            "end_gpst": _plain(end),
            "figures": {name: _as_data(value) for name, value in self.figures.items()},
            "setting": helping_setting(self) or None,
        }

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Finding":
        from gnss_huber.core.times import from_datetime

        span_ns = from_datetime([data["start_gpst"], data["end_gpst"]]) if data["start_gpst"] else None
        figures = {name: _from_data(value) for name, value in data["figures"].items()}
        return cls(data["code"], data["file"] or "", span_ns, data["setting"] or "", **figures)


def _plain(value: Any) -> Any:
    """Without numpy's types, paths or iterators."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, os.PathLike | BaseException):
        return getattr(value, "finding", None) or str(value)
    return [_plain(each) for each in value] if isinstance(value, Iterable) and not isinstance(value, str) else value


def _as_data(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_data(each) for each in value]
    return value.as_data() if isinstance(value, Finding) else value


def _from_data(value: Any) -> Any:
    if isinstance(value, list):
        return [_from_data(each) for each in value]
    return Finding.from_data(value) if isinstance(value, dict) else value
