"""What the user of a monitor must be told: alarms, failures and warnings."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import grouped
from gnss_huber.core.findings import Finding
from gnss_huber.jobs.campaign.outcome.messages import OF_UNLIKE_ANTENNAS
from gnss_huber.jobs.campaign.planning.catalogue import Failure, by_cause
from gnss_huber.jobs.campaign.wording import naming_the_base
from gnss_huber.jobs.monitor.description import Site
from gnss_huber.jobs.monitor.history import History
from gnss_huber.jobs.monitor.movement import ALARM_SIGMAS, DIRECTIONS, Movement, drift_alike
from gnss_huber.jobs.monitor.series import CONFIRMING
from gnss_huber.jobs.monitor.sessions import Station


@dataclass(frozen=True)
class Monitor:
    """Everything that a run found out."""

    site: Site
    now_ns: int
    left_out: list[Failure]  # files, before any session was tried
    stations: dict[str, Station]
    histories: dict[str, History]
    solved_now: int

    def is_silent(self, name: str) -> bool:
        limit_ns, history = self.site.criteria[name].silence_ns, self.histories.get(name)
        return limit_ns is not None and (not history or self.now_ns - int(history.last_ns[-1]) > limit_ns)


def alarms(monitor: Monitor, name: str) -> Iterator[Finding]:
    history, criteria, station = monitor.histories.get(name), monitor.site.criteria[name], monitor.stations[name]
    if history and criteria.alarm_m and (since := history.movement.alarm_since) is not None:
        east_m, north_m, up_m = history.movement.series.latest().value
        sizes_mm = {"horizontal_mm": 1000 * np.hypot(east_m, north_m), "up_mm": 1000 * up_m}
        doubt = Finding("base-suspected", base=station.base) if suspects_the_base(monitor, name) else None
        span_ns = [history.start_ns[since]]
        yield Finding("station-displaced", span_ns=span_ns, setting="reference", station=name, doubt=doubt, **sizes_mm)
    if monitor.is_silent(name):
        newest_ns = history.last_ns[-1] if history else 0
        waits = station.without_base and station.without_base[-1] > newest_ns
        cause = Finding("base-silent", base=station.base) if waits else Finding("check-the-receiver")
        if history:
            yield Finding("station-silent", span_ns=[newest_ns], setting="silence", station=name, cause=cause)
        else:
            yield Finding("station-never-heard", setting="silence", station=name, cause=cause)


def suspects_the_base(monitor: Monitor, name: str) -> bool:
    movement = monitor.histories[name].movement
    stepped = any(step.cause == "base" and step.first > movement.reference[0] for step in movement.steps)
    return stepped or drift_alike(_movements_on(monitor, monitor.stations[name].base))


def _movements_on(monitor: Monitor, base: str) -> list[Movement]:
    return [each.movement for name, each in monitor.histories.items() if monitor.stations[name].base == base]


def failures(monitor: Monitor) -> Iterator[Finding]:
    yield from by_cause(monitor.left_out)
    failed = [
        (name, session.start_ns, session.outcome)
        for name, station in monitor.stations.items()
        for session in station.sessions
        if isinstance(session.outcome, Finding)
    ]
    for own in grouped((cause.code, (name, start_ns, cause)) for name, start_ns, cause in failed).values():
        name, _, latest = max(own, key=lambda each: each[1])
        yield _of_sessions(monitor, [each[:2] for each in own], name, latest)
    if unsolved := [name for name in monitor.stations if name not in monitor.histories]:
        yield Finding("stations-without-sessions", stations=unsolved)


def warnings(monitor: Monitor) -> Iterator[Finding]:
    if monitor.site.idle_keys:
        yield Finding("keys-idle", keys=monitor.site.idle_keys)
    for base, names in grouped((each.base, name) for name, each in monitor.stations.items()).items():
        movements = _movements_on(monitor, base)
        for_base = [
            each.series.time_ns[step.first] for each in movements for step in each.steps if step.cause == "base"
        ]
        if for_base:
            yield Finding("base-stepped", span_ns=[max(for_base)], base=base)
        if drift_alike(movements):
            yield Finding("base-drifts", base=base)
        if lacking := {start_ns for name in names for start_ns in monitor.stations[name].without_base}:
            yield Finding("base-lacking", span_ns=[max(lacking)], base=base, count=len(lacking))
    for name, history in monitor.histories.items():
        yield from _of_station(monitor.site, name, history)
    yield from _of_solves(monitor)


def _of_station(site: Site, name: str, history: History) -> Iterator[Finding]:
    movement, criteria = history.movement, site.criteria[name]
    span_ns = history.first_ns[movement.reference[0]], history.last_ns[movement.reference[-1]]
    if history.lacks_reference:
        yield Finding("reference-empty", span_ns=span_ns, setting="reference", station=name)
    if movement.reference_is_cut:
        yield Finding("reference-with-step", span_ns=span_ns, setting="reference", station=name)
    for step in (step for step in movement.steps if step.cause == "equipment"):
        size_mm = 1000 * np.linalg.norm(step.size.value)
        yield Finding("equipment-stepped", span_ns=[history.start_ns[step.first]], station=name, size_mm=size_mm)
    if criteria.alarm_m and len(movement.series) > CONFIRMING:
        least_m = [ALARM_SIGMAS * np.median(movement.series.sd_m[:, axes], axis=0).min() for axes in DIRECTIONS]
        if np.greater(least_m, criteria.alarm_m).any():
            horizontal_mm, up_mm = 1000 * np.maximum(least_m, criteria.alarm_m)
            yield Finding(
                "alarm-within-noise", setting="session", station=name, horizontal_mm=horizontal_mm, up_mm=up_mm
            )


def _of_solves(monitor: Monitor) -> Iterator[Finding]:
    """The sessions' own warnings, each kind once. An unknown antenna's error cancels in a displacement."""
    found = (
        (data["code"], (name, start_ns, data))
        for name, history in monitor.histories.items()
        for start_ns, record in zip(history.start_ns.tolist(), history.records, strict=True)
        for data in record["findings"]
        if data["code"] not in OF_UNLIKE_ANTENNAS
    )
    for own in grouped(found).values():
        name, _, latest = max(own, key=lambda each: each[1])
        yield _of_sessions(monitor, [each[:2] for each in own], name, Finding.from_data(latest))


def _of_sessions(monitor: Monitor, sessions: list[tuple[str, int]], latest: str, problem: Finding) -> Finding:
    """For sessions given by station and start, with what was said of the latest, which is of this station."""
    return Finding(
        "of-sessions",
        span_ns=[max(start_ns for _, start_ns in sessions)],
        stations=list(dict.fromkeys(name for name, _ in sessions)),
        count=len(set(sessions)),
        problem=naming_the_base(problem, monitor.stations[latest].base, is_control=True),
    )
