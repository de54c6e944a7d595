"""Several stations with the file that describes them: a small campaign, and a monitored slope."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import geodetic
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.times import SECOND_NS, time_text
from gnss_huber.jobs.simulate.constellation import broadcast
from gnss_huber.jobs.simulate.files import write_folder
from gnss_huber.jobs.simulate.receiver import observe
from gnss_huber.jobs.simulate.scenario import Receiver, Scenario, Stop

# The campaign: two control points, a check and two new marks. Places are east and north, in baselines
_CAMPAIGN_SESSIONS = (("CP1", "P1", "P2", "CHECK"), ("CP2", "P1", "P2", "CHECK"), ("CP1", "CP2", "P1", "P2"))
BLUNDER = ("P1", 2, 0.09)  # in this session, this station's header overstates the antenna height by so many metres
BLUNDER_TEXT = "an antenna height in {}_{}.obs that is {:g} m too great".format(*BLUNDER)
_MARKS = {"CP1": (0, 0), "CP2": (1, 0.15), "CHECK": (0.5, -0.3), "P1": (0.3, 0.45), "P2": (0.75, 0.5)}
_KNOWN = {"CP1": [], "CP2": ['control_sd = "5 mm"'], "CHECK": ['control = "check"']}
_MOVE_S = 1200.0
_HEAD = """# Simulated data. truth.json has the true positions and the blunder.
project = "Simulated network"
crs = "EPSG:6676"
tolerance = ["2 cm", "3 cm"]
fix = true
"""

# The slope: a base, and three stations with two files of ten sessions each
_SLOPE_SESSIONS = 20
PLANTED = {
    "CREST": "is at rest. From session 11 on, its header has an antenna height that is 50 mm too great",
    "SLOPE": "creeps by 1.5 mm a session to the south-east, from session 7 on",
    "TOE": "steps by 30 mm to the south and 20 mm down, before session 15",
}
_SLOPE_STATIONS = {"BASE": (0, 0), "CREST": (0.5, 0.6), "SLOPE": (0.8, 0.4), "TOE": (1, 0.1)}
_REFERENCE_SESSIONS = 6
_HEIGHT_M = 1.5


def write_campaign(session: Scenario, folder: Path, progress: Progress = silent) -> list[Path]:
    """Each session is as long as the scenario, whose baseline is the distance between the control points."""
    if session.speed_m_s or session.stops or session.canyon:
        raise UsageError(Finding("simulated-campaign-moves"))
    step_s = np.ceil((session.duration_s + _MOVE_S) / session.interval_s) * session.interval_s
    scenario = replace(session, duration_s=len(_CAMPAIGN_SESSIONS) * float(step_s))
    receivers, true_m = {}, {}
    for number, stations in enumerate(_CAMPAIGN_SESSIONS, 1):
        for name in stations:
            east_m, north_m = np.multiply(_MARKS[name], scenario.baseline_m).tolist()
            height_m = round(scenario.random("tripod", name, number).uniform(1.3, 1.8), 3)
            receiver = Receiver(
                name,
                east_m,
                north_m,
                _MARKS[name][0] * scenario.height_difference_m,
                start_s=(number - 1) * step_s,
                duration_s=session.duration_s,
                antenna_height_m=height_m,
                written_height_m=height_m + BLUNDER[2] * ((name, number) == BLUNDER[:2]),
                **({} if name in _KNOWN else _faults(scenario)),
            )
            receivers[f"{name}_{number}.obs"], truth = observe(scenario, receiver, progress)
            true_m[name] = truth.xyz_m[0].round(4).tolist()
    others = {"campaign.toml": _campaign_file(true_m).encode()}
    blunder = {"file": "{}_{}.obs".format(*BLUNDER), "antenna_height_too_great_m": BLUNDER[2]}
    planted = {"stations_xyz_m": true_m, "blunder": blunder}
    return write_folder(folder, scenario, receivers, broadcast(scenario), others, planted)


def _campaign_file(true_m: dict[str, list[float]]) -> str:
    lines = [_HEAD]
    for name in _MARKS:
        lines += [f"[stations.{name}]", f'obs = ["{name}_*.obs"]']
        if name in _KNOWN:
            lines += ["llh = [{:.9f}, {:.9f}, {:.4f}]".format(*map(float, geodetic(true_m[name]))), *_KNOWN[name]]
        lines.append("")
    return "\n".join(lines)


def write_site(session: Scenario, folder: Path, progress: Progress = silent) -> list[Path]:
    """Each session is as long as the scenario. A station keeps still within one."""
    if session.speed_m_s or session.stops or session.canyon or not 60 <= session.duration_s <= 86_400:
        raise UsageError(Finding("site-not-simulated"))
    scenario = replace(session, duration_s=(_SLOPE_SESSIONS + 1) * session.duration_s)
    lead_s = -scenario.start_ns // SECOND_NS % session.duration_s  # sessions lie on a fixed grid of time
    receivers = {}
    moved_m = {name: [_moved_m(name, number) for number in range(1, _SLOPE_SESSIONS + 1)] for name in _SLOPE_STATIONS}
    for name, part in product(_SLOPE_STATIONS, (1, 2)):
        numbers = range((part - 1) * _SLOPE_SESSIONS // 2, part * _SLOPE_SESSIONS // 2)
        starts_s = [lead_s + number * session.duration_s for number in numbers]
        stops = (_stop(session, start_s, moved_m[name][at]) for start_s, at in zip(starts_s, numbers, strict=True))
        receiver = Receiver(
            name,
            east_m=_SLOPE_STATIONS[name][0] * scenario.baseline_m,
            north_m=_SLOPE_STATIONS[name][1] * scenario.baseline_m,
            start_s=starts_s[0],
            duration_s=len(numbers) * session.duration_s,
            stops=tuple(stops),
            marks_stops=False,
            written_height_m=_HEIGHT_M + 0.05 * ((name, part) == ("CREST", 2)),
            **({} if name == "BASE" else _faults(scenario)),
        )
        receivers[f"{name}_{part}.obs"], _ = observe(scenario, receiver, progress)
    others = {"monitor.toml": _site_file(session, lead_s).encode()}
    planted = {"planted": PLANTED, "moved_enu_m": moved_m}
    return write_folder(folder, scenario, receivers, broadcast(scenario), others, planted)


def _stop(session: Scenario, start_s: float, moved_m: list[float]) -> Stop:
    """The antenna moves between two epochs."""
    east_m, north_m, up_m = moved_m
    end_s = start_s + session.duration_s - 0.6 * session.interval_s
    return Stop("", start_s - 0.4 * session.interval_s, end_s, east_m, north_m, _HEIGHT_M + up_m)


def _moved_m(name: str, number: int) -> list[float]:
    if name == "SLOPE":
        return (np.array([0.0009, -0.0012, 0]) * max(0, number - 6)).round(4).tolist()
    return [0, -0.03, -0.02] if name == "TOE" and number >= 15 else [0, 0, 0]


def _site_file(session: Scenario, lead_s: float) -> str:
    start, end = (
        time_text(session.start_ns + round((lead_s + number * session.duration_s) * SECOND_NS))
        for number in (0, _REFERENCE_SESSIONS)
    )
    lines = [
        "# Simulated data. truth.json has the true movements.",
        'project = "Simulated slope"',
        'nav = ["brdc.nav"]',
        f'session = "{session.duration_s / 60:.10g} min"',
        f'reference = ["{start}", "{end}"]',
        'alarm = ["25 mm", "40 mm"]',
    ]
    for name in _SLOPE_STATIONS:
        lines += ["", f"[stations.{name}]", f'obs = ["{name}_*.obs"]']
        lines += [f"llh = {list(session.origin)}"] * (name == "BASE")
    return "\n".join(lines) + "\n"


def _faults(scenario: Scenario) -> dict[str, Any]:
    """The rover's, for each station whose position is not known."""
    return {"forest": scenario.forest, "outliers": scenario.outliers, "slips": scenario.slips}
