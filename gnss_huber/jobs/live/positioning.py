"""From the two receivers' bytes to rows of positions, and why they are not better. Nothing here waits or writes."""

import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.ephemerides import Ephemerides, PreciseOrbit
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import AXES, axes_at, geodetic
from gnss_huber.core.observations import Observations, Setup
from gnss_huber.core.times import DAY_NS, HOUR_NS, SECOND_NS, from_datetime, to_datetime
from gnss_huber.estimation.causal import CausalEstimator, Position
from gnss_huber.estimation.describing.tables import direction_columns
from gnss_huber.estimation.preparing.antennas import judge_antennas
from gnss_huber.estimation.screening.base_position import IMPOSSIBLE_M
from gnss_huber.model.differencing.epochs import SAME_EPOCH_S
from gnss_huber.model.receiver.station import station_at
from gnss_huber.outputs.georeferencing import Georeferencing
from gnss_huber.outputs.tables import GEODETIC
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.antenna_setup import Mounted, mount_antennas, open_calibrations
from gnss_huber.readers.logs.measurements import Channels
from gnss_huber.readers.logs.stream import LogStream
from gnss_huber.settings import Settings

Row = dict[str, Any]  # by the columns of the positions table

FEWEST_SATELLITES = 4
HEIGHT_WAIT_NS = 35 * SECOND_NS  # for the message that tells the base's height; stations repeat it within 30 s
OLD_BASE_S = 10.0  # a base that sends every few seconds is never this old
DOUBTFUL_M = 50.0  # between the base's position and one epoch's code solution, which is that near even under trees
BASE_CHECK_NS = 30 * SECOND_NS  # between two looks at whether the base still is where it is said to be
BASE_WAIT_NS = 2 * SECOND_NS  # for the epoch of a base that moves, which a radio brings within a second
KEPT_ORBITS_NS = 6 * HOUR_NS  # either side of now; no record serves longer
ORBIT_PAUSES_S = (1.0, 10.0)  # between looks at the streams' orbit messages: with no position yet, and with one


class Positioning:
    def __init__(
        self,
        names: Mapping[str, str],
        settings: Settings,
        filed: Ephemerides,
        precise: Sequence[PreciseOrbit],
        near_ns: int,
    ) -> None:
        """`filed` are the orbits of named files, and `near_ns` dates messages that tell no week."""
        self._settings, self._filed, self._precise = settings, filed, precise
        self._georeferencing, self._calibrations = Georeferencing.prepare(settings), open_calibrations(settings)
        self.typed_base_m = self._georeferencing.base_xyz_m(settings)
        if self.typed_base_m is not None:
            self._georeferencing.check_near(self.typed_base_m)
        channels = Channels(filed.glonass_channels)
        self.streams = {
            role: LogStream(name, near_ns, channels, is_base=role == "base") for role, name in names.items()
        }
        self.warnings: dict[Finding, None] = dict.fromkeys(filed.warnings)
        self.latest = {role: _blank(name) for role, name in names.items()}  # the last epoch of each
        self.position: Position | None = None  # at the rover's last epoch
        self._logged = Ephemerides.joined([])
        self._orbits = Orbits(filed, precise) if filed.count or precise else None
        self._orbits_due_s = 0.0
        self._mounted = self._mount()
        self._estimator = self._new_estimator()
        self._waiting: deque[Observations] = deque()  # epochs of the rover
        self._last_tried_ns = self._last_paired_ns = 0  # of those
        self._first_base_ns = 0
        self._base_interval_s: float | None = None  # the shortest so far
        self._with_mark: Observations | None = None  # the station that the typed mark is of
        self._checked: tuple[Floats, Finding | None] | None = None  # a marker, and what the base's own code says to it
        self._checked_ns = 0

    def feed(self, role: str, data: bytes, skip: bool = False) -> list[Row]:
        rows: list[Row] = []
        for epoch in self.streams[role].feed(data, skip):
            self._take(role, epoch)
            epoch = replace(epoch, setups=getattr(self._mounted, role).setups)
            if role == "rover":
                self._waiting.append(epoch)
            elif self._settings.moving_base:
                self._hand_on_base(epoch, None)
            else:
                self._add_base_at_rest(epoch)
            rows += map(self._row, self._answers())
        return rows

    def _answers(self) -> Iterator[Position]:
        """Only a base that moves is waited for. While its vectors come, the epochs between them get no answer."""
        while self._waiting and not self._awaits_base(time_ns := int(self._waiting[0].time_ns[0])):
            position, self._last_tried_ns = self._estimator.update(self._waiting.popleft()), time_ns
            if position and position.age_s <= SAME_EPOCH_S:
                self._last_paired_ns = time_ns
            elif self._settings.moving_base and 0 < time_ns - self._last_paired_ns < BASE_WAIT_NS:
                continue
            self.position = position
            if position:
                yield position

    def _awaits_base(self, time_ns: int) -> bool:
        is_late = time_ns - self.latest["base"].time_ns[0] > SAME_EPOCH_S * SECOND_NS
        return self._settings.moving_base and is_late and 0 <= self._waiting[-1].time_ns[0] - time_ns < BASE_WAIT_NS

    def look_for_orbits(self, at_once: bool = False) -> None:
        """This takes some milliseconds, so it is best done just after an answer."""
        if time.monotonic() < self._orbits_due_s and not at_once:
            return
        self._orbits_due_s = time.monotonic() + ORBIT_PAUSES_S[self.position is not None]
        found = [orbits for stream in self.streams.values() if (orbits := stream.new_orbits())]
        known = Ephemerides.joined([self._logged, *found])
        kepler, glonass = (_current(own, self.streams["rover"].near_ns) for own in (known.kepler, known.glonass))
        if kepler.tobytes() + glonass.tobytes() != self._logged.kepler.tobytes() + self._logged.glonass.tobytes():
            self._logged = Ephemerides(kepler, glonass)
            self._orbits = self._estimator.orbits = Orbits(
                Ephemerides.joined([self._filed, self._logged]), self._precise
            )

    def troubles(self) -> list[Finding]:
        """Why there is no position, or no fresh base under it."""
        rover, base, position = self.latest["rover"], self.latest["base"], self.position
        found = []
        if self._last_tried_ns and position is None:
            code = "live-few-satellites" if len(self.sky) >= FEWEST_SATELLITES else "live-no-orbits"
            found.append(Finding(code, rover.name, rover.time_ns))
        if self._settings.moving_base:
            found += [each for each in self._estimator.recursion.objections if each.code == "length-wrong"]
            if position and position.age_s > SAME_EPOCH_S and 0 < base.time_ns[0] - position.time_ns < BASE_WAIT_NS:
                found.append(Finding("live-not-simultaneous", base.name))
        elif base.signals and self._marker_m() is None:
            found.append(
                Finding("live-base-unplaced" if self.typed_base_m is None else "live-base-height-awaited", base.name)
            )
        elif self._estimator.base_motion.has_moved:
            found.append(Finding("live-base-moved", base.name))
        elif self._checked and self._checked[1]:
            found.append(self._checked[1])
        age_s = (position.time_ns - int(base.time_ns[0])) / SECOND_NS if position and base.signals else 0.0
        if abs(age_s) > max(OLD_BASE_S, 2 * (self._base_interval_s or 0.0)):
            found.append(Finding("live-base-old" if age_s > 0 else "live-base-ahead", base.name, age_s=abs(age_s)))
        return found

    @property
    def sky(self) -> list[dict[str, Any]]:
        return self._estimator.sky

    def _take(self, role: str, epoch: Observations) -> None:
        earlier, self.latest[role] = self.latest[role], epoch
        if role == "base" and earlier.signals:
            step_s = abs(int(epoch.time_ns[0] - earlier.time_ns[0])) / SECOND_NS
            self._base_interval_s = min(step_s, self._base_interval_s or step_s)
        if self.streams[role].tells_its_date:
            for stream in self.streams.values():
                stream.near_ns = int(epoch.time_ns[0])
        if epoch.setups != earlier.setups or epoch.receiver != earlier.receiver:
            before, self._mounted = self._mounted, self._mount()
            if _is_calibrated(before) != _is_calibrated(self._mounted):
                self._estimator = self._new_estimator()

    def _mount(self) -> Mounted:
        rover, base = self.latest["rover"], self.latest["base"]
        mounted = mount_antennas(rover, base, self._settings, self._calibrations, False, self.typed_base_m)
        self.warnings |= dict.fromkeys(mounted.rover.warnings if rover.signals else ())
        ends = {"rover": mounted.rover, "base": mounted.base}
        stations = {
            role: (end, station_at(end, np.zeros(1, int), None, mounted.calibrations)) for role, end in ends.items()
        }
        self._antennas = judge_antennas(stations, (), mounted.calibrations is not None)
        return mounted

    def _new_estimator(self) -> CausalEstimator:
        estimator = CausalEstimator(self._settings, self._mounted.calibrations)
        estimator.orbits = self._orbits
        return estimator

    def _marker_m(self) -> Floats | None:
        """A typed mark is that of the first station. Another lies as far from it as the two say."""
        base = self._mounted.base
        if self.typed_base_m is None:
            return None if base.header_xyz_m is None else np.array(base.header_xyz_m)
        first = self._with_mark = self._with_mark or (base if base.header_xyz_m else None)
        if first is None:
            waited_ns = int(self.latest["base"].time_ns[0]) - self._first_base_ns
            return self.typed_base_m if base.setups[0].height_known or waited_ns > HEIGHT_WAIT_NS else None
        if base.header_xyz_m is None:  # it may be another station by now
            return None
        moved_m = np.array(base.header_xyz_m) - np.array(first.header_xyz_m)
        is_other = base.setups[0].marker != first.setups[0].marker or np.linalg.norm(moved_m) > DOUBTFUL_M
        return self.typed_base_m + moved_m * is_other

    def _add_base_at_rest(self, epoch: Observations) -> None:
        self._first_base_ns = self._first_base_ns or int(epoch.time_ns[0])
        if (marker_m := self._marker_m()) is None:
            return
        is_due = abs(epoch.time_ns[0] - self._checked_ns) >= BASE_CHECK_NS
        if is_due or self._checked is None or self._checked[1] or not np.array_equal(self._checked[0], marker_m):
            self._check_base(epoch, marker_m)
        if not (self._checked and self._checked[1] and self._checked[1].figures["distance_m"] > IMPOSSIBLE_M):
            self._hand_on_base(epoch, marker_m)

    def _hand_on_base(self, epoch: Observations, marker_m: Floats | None) -> None:
        about_both = self._antennas.warnings if self.position else ()
        self.warnings |= dict.fromkeys([*self._mounted.base.warnings, *about_both])
        self._estimator.add_base(epoch, marker_m)

    def _check_base(self, epoch: Observations, marker_m: Floats) -> None:
        if alone := self._new_estimator().update(epoch):
            distance_m, sd_m = np.linalg.norm(alone.xyz_m - marker_m), np.sqrt(np.trace(alone.covariance_m2))
            code = "live-base-impossible" if distance_m > IMPOSSIBLE_M else "live-base-off"
            is_off = distance_m > np.hypot(DOUBTFUL_M, 3 * sd_m)
            self._checked = marker_m, Finding(code, epoch.name, distance_m=distance_m) if is_off else None
            self._checked_ns = int(epoch.time_ns[0])

    def _row(self, position: Position) -> Row:
        base_m = position.xyz_m if position.base_m is None else position.base_m
        lat_deg, lon_deg, height_m = geodetic(np.array([position.xyz_m, base_m]))
        axes, base_axes = axes_at(lat_deg, lon_deg)
        covariance_m2 = axes @ position.covariance_m2 @ axes.T
        from_base_m = np.full(3, np.nan) if position.base_m is None else base_axes @ (position.xyz_m - base_m)
        place, at_base = (_named("{}", each, GEODETIC) for each in np.c_[lat_deg, lon_deg, height_m])
        row = {
            "time_gpst": to_datetime(position.time_ns)[()],
            **_named("{}_m", position.xyz_m, "xyz"),
            **place,
            **_named("{}_m", from_base_m),
            **_named("sd_{}_m", np.sqrt(np.diag(covariance_m2))),
            "status": position.status,
            "satellites": position.satellites,
            "outliers": len(position.flagged),
            **_named("cov_{}_m2", covariance_m2[np.triu_indices(3, 1)], ("east_north", "east_up", "north_up")),
            "age_s": position.age_s,
            "ratio": position.ratio,
            **_named("velocity_{}_m_s", axes @ position.velocity_m_s),
            "pdop": position.pdop,
            "hdop": position.hdop,
        }
        if self._settings.moving_base:
            direction = direction_columns(from_base_m[None], covariance_m2[None])
            row |= {name: float(values[0]) for name, values in direction.items()} | {"base_sd_m": position.base_sd_m}
        mapped = self._georeferencing.columns({name: np.array([value]) for name, value in row.items()}, at_base)
        return row | {name: float(values[0]) for name, values in mapped.items()}


def time_near_ns(date: str | None, filed: Ephemerides) -> int:
    """By the user's word, or the named orbits, or else the computer's clock."""
    if date:
        return int(from_datetime(date)) + DAY_NS // 2
    return int(np.median(filed.column("toe_ns")) if filed.count else from_datetime(np.datetime64("now")))


def _named(pattern: str, values: Floats, names: Sequence[str] = AXES) -> Row:
    return dict(zip(map(pattern.format, names), values.tolist(), strict=True))


def _blank(name: str) -> Observations:
    """Stands in until the first epoch, whose setup always differs from this one."""
    return Observations(
        name, np.zeros(1, np.int64), np.zeros(1, bool), {}, (Setup(0, height_known=False, moving=True),)
    )


def _is_calibrated(mounted: Mounted) -> bool:
    return bool(mounted.calibrations and mounted.calibrations.entries)


def _current(records: Any, now_ns: int) -> Any:
    """The newest copy of each record near this time."""
    newest = {(int(each["satellite"]), int(each["toe_ns"])): row for row, each in enumerate(records)}
    return records[[row for (_, toe_ns), row in sorted(newest.items()) if abs(toe_ns - now_ns) <= KEPT_ORBITS_NS]]
