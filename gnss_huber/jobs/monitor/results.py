"""What series.csv and monitor.json say. docs/monitoring.md explains each column and key."""

from typing import Any

import numpy as np

from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import AXES, geodetic
from gnss_huber.core.solution import Solution, Table
from gnss_huber.core.times import SECOND_NS, to_datetime
from gnss_huber.core.version import VERSION
from gnss_huber.jobs.campaign.outcome.tables import table_of
from gnss_huber.jobs.campaign.wording import words
from gnss_huber.jobs.monitor import messages
from gnss_huber.jobs.monitor.history import History
from gnss_huber.jobs.monitor.messages import Monitor
from gnss_huber.jobs.monitor.series import Estimate
from gnss_huber.outputs.formats.text import plain_data

FORMAT_VERSION = 1  # of both files
COLUMNS = (
    *("station", "start_gpst", "end_gpst", *(f"{kind}{axis}_m" for kind in ("", "sd_") for axis in AXES)),
    *("status", "use", "epochs"),
)

Summary = dict[str, Any]


def results_of(monitor: Monitor) -> Solution:
    parts = [table_of(COLUMNS, []), *(_rows(*each, monitor.site.session_ns) for each in monitor.histories.items())]
    series = {column: np.concatenate([part[column] for part in parts]) for column in COLUMNS}
    return Solution({"series": series}, plain_data(_summary(monitor)))


def _rows(name: str, history: History, session_ns: int) -> Table:
    movement = history.movement
    use = np.where(movement.outlier, "outlier", "series").astype("U9")
    use[movement.reference] = "reference"
    columns = (
        np.full(len(use), name),
        *to_datetime([history.start_ns, history.start_ns + session_ns]),
        *movement.series.enu_m.T,
        *movement.series.sd_m.T,
        np.array([each["status"] for each in history.records]),
        use,
        np.array([str(each["epochs"]) for each in history.records]),
    )
    return dict(zip(COLUMNS, columns, strict=True))


def _summary(monitor: Monitor) -> Summary:
    site, campaign = monitor.site, monitor.site.campaign
    alarms = {name: list(messages.alarms(monitor, name)) for name in monitor.stations}
    findings = {
        "alarms": [each for own in alarms.values() for each in own],
        "failures": list(messages.failures(monitor)),
        "warnings": list(messages.warnings(monitor)),
    }
    solved = sum(len(each.records) for each in monitor.histories.values())
    tried = sum(len(each.sessions) for each in monitor.stations.values())
    return {
        "program": "gnss-huber",
        "version": VERSION,
        "format_version": FORMAT_VERSION,
        "file": campaign.path.name,
        "checked_gpst": to_datetime(monitor.now_ns),
        "alarm": any(alarms.values()),
        "sessions": {"solved": monitor.solved_now, "reused": solved - monitor.solved_now, "failed": tried - solved},
        "stations": {name: _station(monitor, name, alarms[name]) for name in monitor.stations},
        "bases": {each.base: _place(campaign.control_m[each.base]) for each in monitor.stations.values()},
        **{name: list(map(words, listed)) for name, listed in findings.items()},
        "findings": [{"list": name, **each.as_data()} for name, listed in findings.items() for each in listed],
        "settings": campaign.settings.as_keys() | {"session": site.session_ns / SECOND_NS},
    }


def _station(monitor: Monitor, name: str, alarms: list[Finding]) -> Summary:
    history, criteria = monitor.histories.get(name), monitor.site.criteria[name]
    station = {
        "base": monitor.stations[name].base,
        "state": _state(monitor, name),
        "alarm": bool(alarms),
        "silent": monitor.is_silent(name),
        "limits_m": criteria.alarm_m,
    }
    if not history:
        times = dict.fromkeys(("alarm_since_gpst", "oldest_gpst", "newest_gpst"))
        estimates = dict.fromkeys(("reference", "displacement", "velocity", "recent_velocity"))
        return station | {"sessions": 0, "base_suspected": False, **times, **estimates, "steps": []}
    movement, start = history.movement, to_datetime(history.start_ns)
    first, last, reference = to_datetime(history.first_ns), to_datetime(history.last_ns), movement.reference
    recent = movement.recent_velocity and _named(movement.recent_velocity, "m_per_year")
    return station | {
        "sessions": len(start),
        "base_suspected": messages.suspects_the_base(monitor, name),
        "alarm_since_gpst": None if movement.alarm_since is None else start[movement.alarm_since],
        "oldest_gpst": first[0],
        "newest_gpst": last[-1],
        "reference": {
            "start_gpst": first[reference[0]],
            "end_gpst": last[reference[-1]],
            **_place(history.reference_m),
        },
        "displacement": _named(movement.series.latest(), "m"),
        "velocity": movement.velocity and _named(movement.velocity, "m_per_year"),
        "recent_velocity": recent and {"since_gpst": first[movement.steady_since], **recent},
        "steps": [
            {
                "time_gpst": first[step.first],
                "after_gpst": last[step.before],
                **_named(step.size, "m"),
                "cause": step.cause,
            }
            for step in movement.steps
        ],
    }


def _state(monitor: Monitor, name: str) -> str:
    """The gravest that holds."""
    movement = history.movement if (history := monitor.histories.get(name)) else None
    if movement and movement.alarm_since is not None:
        return "alarm"
    if monitor.is_silent(name):
        return "silent"
    return movement.state(monitor.site.criteria[name].alarm_m) if movement else "no data"


def _named(estimate: Estimate, unit: str) -> Summary:
    names = (f"{kind}{axis}_{unit}" for kind in ("", "sd_") for axis in AXES)
    return dict(zip(names, np.r_[estimate.value, estimate.sd].round(6), strict=True))


def _place(xyz_m: np.ndarray) -> Summary:
    return {"xyz_m": xyz_m.round(4), **dict(zip(("lat_deg", "lon_deg", "height_m"), geodetic(xyz_m), strict=True))}
