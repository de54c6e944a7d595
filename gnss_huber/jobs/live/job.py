"""The threads of a live job: one for each source, which records what comes, and one that answers each epoch."""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import cartesian, geodetic
from gnss_huber.core.times import SECOND_NS, to_datetime
from gnss_huber.estimation.baseline_data import ROLES
from gnss_huber.estimation.causal import MAX_BASE_AGE_S
from gnss_huber.jobs.live.positioning import Positioning, Row, time_near_ns
from gnss_huber.jobs.live.replay import Recording, portions, recordings
from gnss_huber.jobs.simulate import Scenario, simulate
from gnss_huber.outputs.formats import nmea
from gnss_huber.outputs.live_folder import LiveFolder
from gnss_huber.outputs.outlets import outlet_opener
from gnss_huber.outputs.tables import GEODETIC
from gnss_huber.readers.files import Kind
from gnss_huber.readers.files.paths import reason
from gnss_huber.readers.inputs import named_orbits
from gnss_huber.readers.logs.epochs import TWIN_NS
from gnss_huber.readers.nav_sources import broadcast_in
from gnss_huber.readers.sp3 import read_sp3
from gnss_huber.readers.streams.addresses import is_address, read_address, without_password
from gnss_huber.readers.streams.links import follow
from gnss_huber.readers.streams.ntrip import POLL_S, SILENCE_S, Caster, MountPoint
from gnss_huber.settings import Settings

MOST_WAITING = 1024  # portions of at most 16 kB; beyond that the sources wait
BEHIND_S = 2.0  # an epoch that has waited this long is of no use to someone who steers by it
NO_EPOCH_S = 5.0  # of bytes without any measurement, before the user is told what to switch on
TICK_S = 1.0  # between two states


class Arrival(NamedTuple):
    role: str
    content: bytes | Finding | Exception | None  # data, a break, a refusal, or the end of a replay
    at_s: float  # by time.monotonic


@dataclass(frozen=True)
class State:
    """What someone who watches is shown."""

    position: Row | None = None
    flagged: tuple[str, ...] = ()
    epochs: dict[str, int] = field(default_factory=dict)  # by status
    troubles: tuple[Finding, ...] = ()  # that stand now
    warnings: tuple[Finding, ...] = ()  # so far


class LiveJob:
    """`run` returns once `stop` is set or a replay has ended. Other threads may read `state` meanwhile."""

    def __init__(self, rover: str, base: str, nav: Sequence[str], settings: Settings, speed: float = 1.0) -> None:
        if misplaced := next(filter(is_address, nav), None):
            raise UsageError(Finding("stream-as-navigation", typed=without_password(misplaced)))
        specs = dict(zip(ROLES, (rover, base), strict=True))
        self.addresses = {role: read_address(spec) for role, spec in specs.items() if is_address(spec)}
        if len(self.addresses) == 1:
            raise UsageError(Finding("stream-with-file"))
        documents = [document for spec in nav for document in named_orbits(spec)]
        filed = Ephemerides.joined(broadcast_in(one, settings.date) for one in documents if one.kind is not Kind.SP3)
        precise = [read_sp3(one.name, one.data) for one in documents if one.kind is Kind.SP3]
        near_ns = time_near_ns(settings.date, filed)
        self._files: dict[str, Recording] = {}
        if not self.addresses:
            self._files, settings = recordings(specs, settings, filed.column("toe_ns"))
            near_ns = next(portions(self._files["rover"]))[0]
        names = {role: str(self.addresses.get(role, spec)) for role, spec in specs.items()}
        self._positioning = Positioning(names, settings, filed, precise, near_ns)
        self._settings, self._speed = settings, speed
        self.stop, self.state = threading.Event(), State()
        self._arrivals: queue.Queue[Arrival] = queue.Queue(MOST_WAITING)
        self._last_row: Row | None = None
        self._counts = Counter[str]()
        self._breaks: dict[str, Finding] = {}
        self._waiting_s: dict[str, tuple[float, float]] = {}  # the first and last bytes since a receiver's last epoch
        self._skipped_s = -np.inf

    @property
    def lacks_mount_point(self) -> bool:
        return "base" in self.addresses and self.addresses["base"].is_caster and not self.addresses["base"].mount

    def mount_points(self) -> list[tuple[MountPoint, float]]:
        """The caster's, each with its distance in metres, nearest first. The rover gets SILENCE_S to tell its place."""
        try:
            points = Caster(self.addresses["base"]).mount_points()
        except OSError as error:
            raise GnssHuberError(Finding("no-source-table", self.addresses["base"], reason=reason(error))) from None
        deadline_s = time.monotonic() + SILENCE_S
        self._start(self._followed, "rover", lambda *_: None)
        while points and not self._place() and time.monotonic() < deadline_s:
            self._answer_next(lambda _: None)
            self._positioning.look_for_orbits()
        self.stop.set()
        here = self._place()
        here_m = cartesian(here["lat_deg"], here["lon_deg"], 0) if here else np.full(3, np.nan)
        lat_deg, lon_deg = np.reshape([each.lat_lon_deg or (np.nan, np.nan) for each in points], (-1, 2)).T
        distances_m = np.linalg.norm(cartesian(lat_deg, lon_deg, 0 * lat_deg) - here_m, axis=1)
        return [(points[row], distances_m[row]) for row in np.argsort(distances_m, kind="stable")]

    def run(self, output: Path, nmea_to: Sequence[str] = ()) -> None:
        openers = [outlet_opener(where) for where in nmea_to]
        with threadpool_limits(limits=1, user_api="blas"), ExitStack() as stack:
            folder = stack.enter_context(closing(LiveFolder(output)))
            _warm_up(self._settings)
            outlets = [stack.enter_context(closing(opener())) for opener in openers]
            rows: list[Row] = []

            def hand_on(row: Row) -> None:
                sentences = nmea.sentences(row)
                for outlet in outlets:
                    outlet.write(sentences)
                rows.append(row)

            def tick() -> None:
                folder.add_positions(rows)
                rows.clear()
                self._publish(folder, [outlet.trouble for outlet in outlets if outlet.trouble])

            stack.callback(tick)
            stack.callback(self.stop.set)
            for role in self.addresses or ["rover"]:
                self._start(self._followed if self.addresses else self._replayed, role, folder.record)
            due_s = 0.0
            while not self.stop.is_set():
                self._answer_next(hand_on)
                self._positioning.look_for_orbits(at_once=bool(self._files) and not self._positioning.position)
                if time.monotonic() >= due_s:
                    due_s = time.monotonic() + TICK_S
                    tick()

    def _start(
        self, source: Callable[[str], Iterator[tuple[str, Any]]], role: str, record: Callable[[str, bytes], None]
    ) -> None:
        def pass_on(own_role: str, content: Any) -> None:
            arrival = Arrival(own_role, content, time.monotonic())
            while not self.stop.is_set():
                with suppress(queue.Full):
                    return self._arrivals.put(arrival, timeout=POLL_S)

        def read() -> None:
            try:
                for own_role, content in source(role):
                    if isinstance(content, bytes):
                        record(own_role, content)
                    pass_on(own_role, content)
            except Exception as error:  # it ends the job, on the thread that can report it
                pass_on(role, error)

        threading.Thread(target=read, daemon=True).start()

    def _followed(self, role: str) -> Iterator[tuple[str, Any]]:
        return ((role, content) for content in follow(self.addresses[role], self.stop, self._gga))

    def _replayed(self, role: str) -> Iterator[tuple[str, Any]]:
        """Both files in order of time, and at one time the base first, from the rover's start to its end."""
        first_ns, _ = next(portions(self._files[role]))
        base = portions(self._files["base"], first_ns - round(MAX_BASE_AGE_S * SECOND_NS))
        waiting, first_s = next(base, None), time.monotonic()
        for time_ns, data in portions(self._files[role]):
            if self.stop.wait(max(first_s + (time_ns - first_ns) / SECOND_NS / self._speed - time.monotonic(), 0)):
                return
            while waiting and waiting[0] <= time_ns + TWIN_NS:
                yield "base", waiting[1]
                waiting = next(base, None)
            yield role, data
        yield role, None

    def _answer_next(self, hand_on: Callable[[Row], None]) -> None:
        try:
            role, content, at_s = self._arrivals.get(timeout=POLL_S)
        except queue.Empty:
            return
        positioning = self._positioning
        if content is None:
            self.stop.set()
        elif isinstance(content, Exception):
            raise content
        elif isinstance(content, Finding):
            self._breaks[role] = content
            positioning.streams[role].interrupt()
        else:
            self._breaks.pop(role, None)
            skip = bool(self.addresses) and role == "rover" and time.monotonic() - at_s > BEHIND_S
            self._skipped_s, earlier = time.monotonic() if skip else self._skipped_s, positioning.latest[role]
            for row in positioning.feed(role, content, skip):
                hand_on(row)
                self._last_row = row
                self._counts[row["status"]] += 1
            since_s, _ = self._waiting_s.pop(role, (at_s, at_s))
            if positioning.latest[role] is earlier and not skip:
                self._waiting_s[role] = since_s, at_s

    def _place(self) -> Row | None:
        """The rover's last position; before that its own NMEA's, or else the typed base's."""
        if self._last_row:
            return self._last_row
        rover, typed_m = self._positioning.streams["rover"], self._positioning.typed_base_m
        if rover.own_fix is None and typed_m is None:
            return None
        rough = map(float, rover.own_fix or geodetic(np.asarray(typed_m)))
        place = dict(zip(GEODETIC, rough, strict=True))
        plausible = {"status": "single", "satellites": 12, "hdop": 1.0}  # or a network would pass it over
        return {"time_gpst": to_datetime(rover.near_ns)[()], **place, **plausible}

    def _gga(self) -> bytes:
        """Some networks know no other talker than GP."""
        return nmea.gga(place, "GP") if (place := self._place()) else b""

    def _troubles(self) -> Iterator[Finding]:
        streams = self._positioning.streams
        yield from self._breaks.values()
        for role, stream in streams.items():
            first_s, last_s = self._waiting_s.get(role, (0.0, 0.0))
            if last_s - first_s > NO_EPOCH_S and (lack := stream.lack_of_measurements()):
                yield lack
            elif role not in self._breaks and not self._positioning.latest[role].signals:
                yield Finding("live-waiting", stream.name, role=role)
        if time.monotonic() - self._skipped_s < SILENCE_S:
            yield Finding("live-behind")
        yield from self._positioning.troubles()

    def _publish(self, folder: LiveFolder, of_outlets: list[Finding]) -> None:
        position = None if "rover" in self._breaks else self._positioning.position
        state = self.state = State(
            self._last_row if position else None,
            position.flagged if position else (),
            dict(self._counts),
            (*self._troubles(), *of_outlets, *folder.troubles),
            tuple(self._positioning.warnings),
        )
        row = state.position
        folder.set_state(
            {
                "running": not self.stop.is_set(),
                "updated_unix_s": round(time.time(), 3),
                **{role: stream.name for role, stream in self._positioning.streams.items()},
                "position": row and row | {"time_gpst": str(row["time_gpst"].astype("datetime64[ms]"))},
                "flagged": state.flagged,
                "epochs": state.epochs,
                "sky": self._positioning.sky,
                "warnings": [str(each) for each in (*state.troubles, *state.warnings)],
                "findings": [each.as_data() for each in (*state.troubles, *state.warnings)],
            }
        )


def _warm_up(settings: Settings) -> None:
    """A few made-up epochs load or compile every loop, which would otherwise hold up the first answers."""
    run = simulate(Scenario(duration_s=4, interval_s=1, systems="GR", outliers=0, slips=0))
    own = replace(
        Settings(), **{name: getattr(settings, name) for name in ("mode", "loss", "fix", "motion", "moving_base")}
    )
    positioning = Positioning(dict(zip(ROLES, ROLES, strict=True)), own, run.ephemerides, (), int(run.rover.time_ns[0]))
    for (_, base), (_, rover) in zip(portions(run.base), portions(run.rover), strict=True):
        positioning.feed("base", base)
        for row in positioning.feed("rover", rover):
            nmea.sentences(row)
