"""A field book laid over the rover's observations before the solve, and over its positions afterwards."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.arrays import Ints
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.observations import Observations, Setup
from gnss_huber.core.solution import Solution
from gnss_huber.core.times import SECOND_NS, from_datetime
from gnss_huber.outputs.points.bounds import LINE_95
from gnss_huber.readers.antenna_setup import height_warnings
from gnss_huber.readers.field_book import FieldBook, Visit, read_field_book
from gnss_huber.readers.files import read_text
from gnss_huber.settings import Settings

TAG_SLACK_NS = 20_000_000  # a receiver's tags stray this far from the round second
MAX_LEAN_M = 0.02  # a pole's circular level of 40′ allows this much at 2 m
HALF_HOUR_NS = 1800 * SECOND_NS
# What Emlid Flow adds to the pole's height, from the bottom of the receiver to its antenna. An M2 has none built in.
_REACH_OFFSETS_M = {"RS": 0.065, "RS2": 0.134, "RS3": 0.134, "RX": 0.145, "M": 0.0, "M2": 0.0}


@dataclass(frozen=True)
class StopAndGo:
    book: FieldBook
    rover: Observations  # as its file has it
    visits: tuple[Visit, ...]  # those within --start and --end, each with the height of its reference point
    receiver_offset_m: float  # what was taken off the book's heights
    warnings: tuple[Finding, ...]

    @classmethod
    def read(cls, name: str, rover: Observations, settings: Settings, calibrations: Calibrations | None) -> Self:
        book = read_field_book(name, read_text(name), settings.points_zone, _span(rover))
        first_ns, last_ns = settings.start_ns or 0, settings.end_ns or np.inf
        visits = [each for each in book.visits if each.end_ns >= first_ns and each.start_ns <= last_ns]
        if not any(len(_epochs(each, rover.time_ns)) for each in visits):
            raise GnssHuberError(_no_overlap(book, rover))
        offset_m = _receiver_offset_m(book, rover, calibrations)
        otherwise_m = settings.rover_height_m
        warnings = [*book.warnings, *_height_warnings(book, offset_m, otherwise_m)]
        heights_m = (
            otherwise_m if each.antenna_height_m is None else each.antenna_height_m - (offset_m or 0) for each in visits
        )
        visits = [replace(each, antenna_height_m=height_m) for each, height_m in zip(visits, heights_m, strict=True)]
        return cls(book, rover, tuple(visits), offset_m or 0.0, tuple(warnings))

    def marked(self, time_ns: Ints | None = None) -> Observations:
        """The rover at rest during the visits and moving between them. `time_ns` stands in for its own tags."""
        rover, visit_at = self.rover, np.full(len(self.rover.time_ns), -1)
        for index, visit in enumerate(self.visits):
            visit_at[_epochs(visit, rover.time_ns if time_ns is None else time_ns)] = index
        begins = np.diff(visit_at, prepend=-2) != 0
        own = {setup.first_epoch: setup for setup in rover.setups}
        visit, written = self.visits[visit_at[np.argmax(visit_at >= 0)]], rover.setups[0]
        setups: list[Setup] = []
        for epoch in sorted({*np.flatnonzero(begins).tolist(), *own} - {len(visit_at)}):
            written, resting = own.get(epoch, written), bool(visit_at[epoch] >= 0)
            visit = self.visits[visit_at[epoch]] if resting else visit  # a pole keeps its length until the next stop
            new_site = resting and bool(begins[epoch])
            setup = replace(written, first_epoch=epoch, marker=visit.name, moving=not resting, new_site=new_site)
            if visit.antenna_height_m is not None:
                offset_m = (*setup.offset_enu_m[:2], visit.antenna_height_m)
                setup = replace(setup, offset_enu_m=offset_m, height_known=True)
            setups.append(setup)
        outdated = height_warnings(rover, "rover_height") if all(each.height_known for each in setups) else []
        return replace(
            rover, setups=tuple(setups), warnings=tuple(each for each in rover.warnings if each not in outdated)
        )

    def marked_anew(self, solved: Observations) -> Observations | None:
        """Where the solve found the rover's tags to be wrong, so that the visits fell on the wrong epochs."""
        tags_ns = self.rover.time_ns
        moved = len(solved.time_ns) == len(tags_ns) and np.abs(solved.time_ns - tags_ns).max() > TAG_SLACK_NS
        return self.marked(solved.time_ns) if moved else None

    def add_to(self, solution: Solution) -> Solution:
        """With the book's descriptions, and word of each visit that has no position or had a leaning pole."""
        rover, summary, positions = self.rover, solution.summary, dict(solution.tables["positions"])
        solved = [self._visit_of(vector) for vector in summary["vectors"]]
        unsolved = sorted(set(self.visits) - set(solved), key=lambda each: each.start_ns)
        heights_m = np.array([vector["antenna_height_m"] for vector in summary["vectors"]])
        lean_m = heights_m * np.sin(np.radians([each.tilt_deg for each in solved]))
        leaning = lean_m > MAX_LEAN_M
        for axis in ("east", "north"):  # the book does not say which way it leant
            positions[f"sd_{axis}_m"] = np.hypot(positions[f"sd_{axis}_m"], lean_m / LINE_95)
        positions["description"] = np.array([each.description for each in solved])
        positions["doubt"] = np.where(leaning, "pole tilted", "")

        warnings = [*self.warnings, *solution.findings]
        if unsolved:
            stops = [Finding("stop", span_ns=[each.start_ns], point=each.name, line=each.line) for each in unsolved]
            warnings.append(
                Finding("stops-without-data", self.book.name, stops=stops, hint=_zone_hint(self.book, rover))
            )
        if leaning.any():
            warnings.append(Finding("pole-tilted", points=positions["point"][leaning], lean_m=lean_m.max()))
        from_book = any(each.antenna_height_m is not None for each in self.book.visits)
        source = "field book" if from_book else "given" if solved[0].antenna_height_m is not None else None
        added = {
            "rover": summary["rover"]
            | {
                "marker": rover.setups[0].marker,
                "antenna_height_source": source or summary["rover"]["antenna_height_source"],
            },
            "vectors": [_widened(*each, summary["base"]) for each in zip(summary["vectors"], lean_m, strict=True)],
            "field_book": {
                "visits": len(self.visits),
                "unsolved": [each.name for each in unsolved],
                "receiver_offset_m": self.receiver_offset_m,
            },
        }
        return Solution(solution.tables | {"positions": positions}, summary | added, tuple(warnings))

    def _visit_of(self, vector: dict[str, Any]) -> Visit:
        first_ns, last_ns = from_datetime([vector["start_gpst"], vector["end_gpst"]]).tolist()

        def overhang_ns(visit: Visit) -> int:
            return max(visit.start_ns - first_ns, last_ns - visit.end_ns)

        visit = min(self.visits, key=overhang_ns)
        if overhang_ns(visit) > SECOND_NS:  # with no stop solved, the whole file was taken for one
            raise GnssHuberError(Finding("no-stop-solved", file=self.book.name))
        return visit


def _span(rover: Observations) -> tuple[int, int]:
    return int(rover.time_ns[0]), int(rover.time_ns[-1])


def _epochs(visit: Visit, time_ns: Ints) -> range:
    return range(*np.searchsorted(time_ns, [visit.start_ns - TAG_SLACK_NS, visit.end_ns + TAG_SLACK_NS]))


def _widened(vector: dict[str, Any], lean_m: float, base: dict[str, Any]) -> dict[str, Any]:
    level = enu_axes(base["xyz_m"])[:2]
    covariance_m2 = np.array(vector["covariance_xyz_m2"]) + (lean_m / LINE_95) ** 2 * level.T @ level
    sd_length_m = float(np.hypot(vector["sd_length_m"], lean_m / LINE_95))
    return vector | {"covariance_xyz_m2": covariance_m2.tolist(), "sd_length_m": sd_length_m}


def _receiver_offset_m(book: FieldBook, rover: Observations, calibrations: Calibrations | None) -> float | None:
    """From the antenna's reference point up to where the book's heights end. None if it is not known."""
    if not book.to_phase_centre:
        return 0.0
    for name in (book.visits[0].device, rover.setups[0].antenna, rover.receiver):
        if (model := re.search(r"REACH[ _]?(\w+)", name.upper())) and model[1] in _REACH_OFFSETS_M:
            return _REACH_OFFSETS_M[model[1]]
    antenna = calibrations.find(rover.setups[0].antenna) if calibrations else None
    return (
        float(antenna.patterns.get(("G", "1"), next(iter(antenna.patterns.values()))).offset_enu_m[2])
        if antenna
        else None
    )


def _height_warnings(book: FieldBook, offset_m: float | None, given_m: float | None) -> Iterator[Finding]:
    lacking = [each.name for each in book.visits if each.antenna_height_m is None]
    if len(lacking) == len(book.visits):
        return
    if offset_m is None:
        yield Finding("receiver-offset-unknown", file=book.name)
    if lacking and given_m is None:
        yield Finding("visits-without-height", file=book.name, points=lacking)
    if not lacking and given_m is not None:
        yield Finding("rover-height-unused", file=book.name)


def _no_overlap(book: FieldBook, rover: Observations) -> Finding:
    spans = {book.name: (book.visits[0].start_ns, book.visits[-1].end_ns), rover.name: _span(rover)}
    lines = [Finding("span-of-file", name, span_ns) for name, span_ns in spans.items()]
    advice = _zone_hint(book, rover) or Finding("check-the-book")
    return Finding("book-outside-data", file=book.name, rover=rover.name, files=lines, advice=advice)


def _zone_hint(book: FieldBook, rover: Observations) -> Finding | None:
    """For times that name no zone, and would all fall within the data in another."""
    first_ns, last_ns = _span(rover)
    early_ns, late_ns = book.visits[0].start_ns - first_ns, book.visits[-1].end_ns - last_ns
    fitting = [
        step for step in range(-24, 29) if late_ns - 60 * SECOND_NS <= step * HALF_HOUR_NS <= early_ns + 60 * SECOND_NS
    ]
    if all(each.zoned for each in book.visits) or 0 in fitting:
        return None
    step = min(fitting, key=lambda each: (each % 2, abs(each)), default=18)
    zone = f"UTC{'-' if step < 0 else '+'}{abs(step) // 2:02}:{abs(step) % 2 * 30:02}"
    return Finding("zone-that-fits" if fitting else "zone-not-named", zone=zone)
