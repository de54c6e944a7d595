"""A field book laid over the rover's observations before the solve, and over its positions afterwards."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.arrays import Floats, Ints, Mask, grouped
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import AXES, cartesian, enu_axes
from gnss_huber.core.observations import Observations, Setup
from gnss_huber.core.solution import Solution, Table
from gnss_huber.core.times import SECOND_NS, from_datetime
from gnss_huber.outputs.points.bounds import LINE_95, MAX_POLE_M, horizontal_95_m, median
from gnss_huber.outputs.points.reservations import MAX_BASE_SHIFT_M
from gnss_huber.outputs.tables import delivered_height
from gnss_huber.readers.antenna_setup import height_warnings
from gnss_huber.readers.field_book import FieldBook, Visit, read_field_book
from gnss_huber.readers.files import read_text
from gnss_huber.settings import Settings

TAG_SLACK_NS = 20_000_000  # a receiver's tags stray this far from the round second
MAX_LEAN_M = 0.02  # a pole's circular level of 40′ allows this much at 2 m
HALF_HOUR_NS = 1800 * SECOND_NS
# What Emlid's apps add to the pole's height, from the bottom of the receiver to its antenna. An M2 has none built in.
# The RS2's agrees with its IGS calibration. The RS4's is from a third party's table.
_REACH_OFFSETS_M = {"RS": 0.065, "RS2": 0.134, "RS3": 0.134, "RS4": 0.095, "RX": 0.145, "M": 0.0, "M2": 0.0}
_MAX_OFFSET_M = 0.2  # of a receiver that is not listed: a third more than the largest that is

# How far a book's own positions may lie from ours, beyond the shift that they share
_FIXED_LIMIT_M = 0.3  # each, if it was fixed in the field: beyond a leaning pole, and short of the next point
_CODE_LIMITS_M = (3.0, 15.0)  # if it was not: five times the median, within what code gives in the open and under trees


@dataclass(frozen=True)
class Stop(Visit):
    """A visit whose antenna height is that of the reference point. None leaves the header's."""

    receiver_offset_m: float | None = 0.0  # what was taken off the book's height; None if that is not known
    unknown_m: float = 0.0  # by how much the height may be wrong, for want of what the book does not tell


@dataclass(frozen=True)
class StopAndGo:
    book: FieldBook
    rover: Observations  # as its file has it
    visits: tuple[Stop, ...]  # those within the chosen start and end
    warnings: tuple[Finding, ...]

    @classmethod
    def read(cls, name: str, rover: Observations, settings: Settings, calibrations: Calibrations | None) -> Self:
        book = read_field_book(name, read_text(name), settings.points_zone, _span(rover))
        first_ns, last_ns = settings.start_ns or 0, settings.end_ns or np.inf
        visits = [each for each in book.visits if each.end_ns >= first_ns and each.start_ns <= last_ns]
        if not any(len(_epochs(each, rover.time_ns)) for each in visits):
            raise GnssHuberError(_no_overlap(book, rover))
        given_m = settings.rover_height_m
        stops = tuple(_stop(visit, book, rover, given_m, calibrations) for visit in visits)
        return cls(book, rover, stops, (*book.warnings, *_height_warnings(book, visits, stops, given_m)))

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
        warnings = tuple(each for each in rover.warnings if each not in outdated)
        return replace(rover, setups=tuple(setups), warnings=warnings)

    def marked_anew(self, solved: Observations) -> Observations | None:
        """Where the solve found the rover's tags to be wrong, so that the visits fell on the wrong epochs."""
        tags_ns = self.rover.time_ns
        moved = len(solved.time_ns) == len(tags_ns) and np.abs(solved.time_ns - tags_ns).max() > TAG_SLACK_NS
        return self.marked(solved.time_ns) if moved else None

    def add_to(self, solution: Solution) -> Solution:
        """With the book's descriptions, word of each visit that has no position, and bounds for what is unknown."""
        summary, positions = solution.summary, dict(solution.tables["positions"])
        solved = [self._visit_of(vector) for vector in summary["vectors"]]
        unsolved = sorted(set(self.visits) - set(solved), key=lambda each: each.start_ns)
        heights_m = np.array([vector["antenna_height_m"] for vector in summary["vectors"]])
        lean_m = heights_m * np.sin(np.radians([each.tilt_deg for each in solved]))
        leaning = lean_m > MAX_LEAN_M
        # The book does not say which way a pole leant
        extra_sd_m = np.column_stack([lean_m, lean_m, [each.unknown_m for each in solved]]) / LINE_95
        for axis, sd_m in zip(AXES, extra_sd_m.T, strict=True):
            positions[f"sd_{axis}_m"] = np.hypot(positions[f"sd_{axis}_m"], sd_m)
        positions["description"] = np.array([each.description for each in solved])
        positions["doubt"] = np.where(leaning, "pole tilted", "")

        warnings = [*self.warnings, *solution.findings]
        if unsolved:
            stops = [Finding("stop", span_ns=[each.start_ns], point=each.name, line=each.line) for each in unsolved]
            hint = _zone_hint(self.book, self.rover)
            warnings.append(Finding("stops-without-data", self.book.name, stops=stops, hint=hint))
        if leaning.any():
            warnings.append(Finding("pole-tilted", points=positions["point"][leaning], lean_m=lean_m.max()))
        from_book = any(each.antenna_height_m is not None for each in self.book.visits)
        source = "field book" if from_book else "given" if solved[0].antenna_height_m is not None else None
        rover = {
            "marker": self.rover.setups[0].marker,
            "antenna_height_source": source or summary["rover"]["antenna_height_source"],
        }
        vectors = [
            _widened(vector, sd_m, summary["base"]) | {"receiver_offset_m": stop.receiver_offset_m}
            for vector, sd_m, stop in zip(summary["vectors"], extra_sd_m, solved, strict=True)
        ]
        added = {"rover": summary["rover"] | rover, "vectors": vectors, "field_book": self._account(solved, unsolved)}
        return Solution(solution.tables | {"positions": positions}, summary | added, tuple(warnings))

    def compared(self, solution: Solution) -> Solution:
        """With each position's difference from the book's own, less what they all share. One that is far off fails."""
        summary, positions = solution.summary, solution.tables["positions"]
        stops = [self._visit_of(vector) for vector in summary["vectors"]]
        apart_m = _from_book_m(stops, positions, summary.get("grid"))
        if np.isnan(apart_m[:, 0]).all():
            return solution
        shift_m, far = _common_shift(apart_m, np.array([each.is_fixed for each in stops]), horizontal_95_m(positions))
        apart_m -= shift_m
        columns = {f"from_book_{axis}_m": values for axis, values in zip(AXES, apart_m.T, strict=True)}
        columns["doubt"] = np.where(far, "not where the book has it", positions["doubt"])
        warnings = list(solution.findings)
        if far.any():
            largest_m = np.hypot(*apart_m[far, :2].T).max()
            warnings.append(
                Finding("far-from-book", self.book.name, points=positions["point"][far], distance_m=largest_m)
            )
        if (size_m := np.hypot(*shift_m[:2])) > MAX_BASE_SHIFT_M:
            warnings.append(Finding("book-shifted", self.book.name, distance_m=size_m))
        added = {"field_book": summary["field_book"] | {"shift_enu_m": shift_m.tolist()}}
        return Solution(solution.tables | {"positions": positions | columns}, summary | added, tuple(warnings))

    def _account(self, solved: list[Stop], unsolved: list[Stop]) -> dict[str, Any]:
        """The book's part of the summary, with what became of each line."""
        reasons = {each.line: "outside the chosen start and end" for each in self.book.visits} | self.book.skipped
        reasons |= {each.line: "no usable data" for each in unsolved}
        used = {each.line for each in solved}
        dropped = grouped((reason, line) for line, reason in sorted(reasons.items()) if line not in used)
        return {
            "visits": len(self.visits),
            "unsolved": [*(each.name for each in unsolved), *self.book.unread],
            "receiver_offset_m": solved[0].receiver_offset_m or 0.0,
            "lines": {"read": len(reasons), "used": len(used), "dropped": dropped},
            "unused_columns": self.book.unused_columns,
        }

    def _visit_of(self, vector: dict[str, Any]) -> Stop:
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


def _widened(vector: dict[str, Any], extra_sd_enu_m: Floats, base: dict[str, Any]) -> dict[str, Any]:
    axes = enu_axes(base["xyz_m"])
    covariance_m2 = np.array(vector["covariance_xyz_m2"]) + axes.T @ np.diag(extra_sd_enu_m**2) @ axes
    sd_length_m = float(np.hypot(vector["sd_length_m"], extra_sd_enu_m[0]))
    return vector | {"covariance_xyz_m2": covariance_m2.tolist(), "sd_length_m": sd_length_m}


def _stop(
    visit: Visit, book: FieldBook, rover: Observations, given_m: float | None, calibrations: Calibrations | None
) -> Stop:
    stop = Stop(**vars(visit))
    if visit.antenna_height_m is not None:
        offset_m = _receiver_offset_m(visit, rover, calibrations) if visit.to_phase_centre else 0.0
        if offset_m is None:
            return replace(stop, receiver_offset_m=None, unknown_m=_MAX_OFFSET_M)
        return replace(stop, antenna_height_m=visit.antenna_height_m - offset_m, receiver_offset_m=offset_m)
    if given_m is not None:
        return replace(stop, antenna_height_m=given_m)
    # The header's height is used, where the true one may be that of another row, or stand in a column that was not read
    others_m = [each.antenna_height_m for each in book.visits if each.antenna_height_m is not None]
    others_m += [column[visit.line] for column in book.possible_heights.values() if visit.line in column]
    header_m = rover.setups[0].offset_enu_m[2]
    return replace(stop, unknown_m=min(max((abs(each - header_m) for each in others_m), default=0.0), MAX_POLE_M))


def _receiver_offset_m(visit: Visit, rover: Observations, calibrations: Calibrations | None) -> float | None:
    """From the antenna's reference point up to where an Emlid book's height ends. None if it is not known."""
    names = (visit.device, rover.setups[0].antenna, rover.receiver)
    model = re.search(r"(?:REACH[ _]?|^)(RS\d*|RX\d*|M2?)(?![A-OQ-Z\d])", " ".join(names).upper())
    if model and model[1] in _REACH_OFFSETS_M:
        return _REACH_OFFSETS_M[model[1]]
    antenna = calibrations.find(rover.setups[0].antenna) if calibrations else None
    if antenna is None:
        return None
    return float(antenna.patterns.get(("G", "1"), next(iter(antenna.patterns.values()))).offset_enu_m[2])


def _height_warnings(
    book: FieldBook, visits: list[Visit], stops: tuple[Stop, ...], given_m: float | None
) -> Iterator[Finding]:
    lacking = [each.name for each in visits if each.antenna_height_m is None]
    if devices := {each.device: None for each in stops if each.receiver_offset_m is None}:
        named = list(filter(None, devices)) or Finding("this-rover")
        yield Finding("receiver-offset-unknown", file=book.name, devices=named, bound_m=_MAX_OFFSET_M)
    if not lacking and given_m is not None:
        yield Finding("rover-height-unused", file=book.name)
    has_heights = any(each.antenna_height_m is not None for each in book.visits)
    if lacking and has_heights and given_m is None:
        yield Finding("visits-without-height", file=book.name, points=lacking)
    if lacking and (book.possible_heights or (book.unused_columns and not has_heights and given_m is None)):
        titles = list(dict.fromkeys([*book.possible_heights, *book.unused_columns]))
        yield Finding("no-height-column", file=book.name, titles=titles)


def _from_book_m(stops: list[Stop], positions: Table, grid: dict[str, Any] | None) -> Floats:
    """(n, 3) east, north and up of our positions from the book's. NaN where it has none that can be compared."""
    lat_deg, lon_deg, height_m = np.transpose([each.llh for each in stops])
    ours_m = cartesian(positions["lat_deg"], positions["lon_deg"], 0.0)
    level_m = (ours_m - cartesian(lat_deg, lon_deg, 0.0)) @ enu_axes(ours_m[0])[:2].T
    if np.isfinite(lat_deg).any() or not grid:
        return np.column_stack([level_m, positions["height_m"] - height_m])
    unit = "ft" if "easting_ft" in positions else "m"
    ours = np.column_stack(
        [positions[name] for name in (f"easting_{unit}", f"northing_{unit}", delivered_height(positions))]
    )
    apart_m = grid["unit_m"] * (ours - [each.grid for each in stops])
    is_this_grid = (np.hypot(*apart_m[:, :2].T) < 100 * MAX_BASE_SHIFT_M).any()
    return apart_m if is_this_grid else np.full_like(apart_m, np.nan)


def _common_shift(apart_m: Floats, is_fixed: Mask, bound_m: Floats) -> tuple[Floats, Mask]:
    """The shift that the differences share, and the visits that do not share it.

    With a wrong clock, stops along a line all take the next one's place. So a shift that no base's own position
    explains is allowed only if every visit has it.
    """

    def beyond(shift_m: Floats, among: Mask) -> Mask:
        distance_m = np.hypot(*(apart_m - shift_m)[:, :2].T)
        of_code_m = distance_m[among & ~is_fixed]
        code_limit_m = np.clip(5 * median(of_code_m) if len(of_code_m) else 0.0, *_CODE_LIMITS_M)
        return distance_m > np.where(is_fixed, _FIXED_LIMIT_M, code_limit_m) + 2 * bound_m

    def shift_of(rows: Mask) -> Floats:
        rows = rows & is_fixed if (rows & is_fixed).any() else rows
        return np.nan_to_num([median(values) for values in apart_m[rows].T])

    size_m = np.hypot(*apart_m[:, :2].T)
    known, near = np.isfinite(size_m), size_m <= MAX_BASE_SHIFT_M
    if known.sum() >= 3 and not near.any() and not beyond(shift_of(known), near).any():
        near = known
    return shift_of(near), beyond(shift_of(near), near)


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
