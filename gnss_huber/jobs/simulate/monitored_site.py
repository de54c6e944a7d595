"""A monitored slope with its file: a base, and three stations with two files of ten sessions each."""

import os
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.times import SECOND_NS, time_text
from gnss_huber.jobs.simulate.constellation import broadcast
from gnss_huber.jobs.simulate.files.folder import Writer, write_folder
from gnss_huber.jobs.simulate.files.rinex_files import write_navigation, write_observations
from gnss_huber.jobs.simulate.receiver import observe
from gnss_huber.jobs.simulate.scenario import Receiver, Scenario, Stop

SESSIONS = 20
PLANTED = {
    "CREST": "is at rest. From session 11 on, its header has an antenna height that is 50 mm too great",
    "SLOPE": "creeps by 1.5 mm a session to the south-east, from session 7 on",
    "TOE": "steps by 30 mm to the south and 20 mm down, before session 15",
}
_PLACES = {"BASE": (0, 0), "CREST": (0.5, 0.6), "SLOPE": (0.8, 0.4), "TOE": (1, 0.1)}  # in baselines
_REFERENCE_SESSIONS = 6
_HEIGHT_M = 1.5


def write_site(session: Scenario, folder: str | os.PathLike[str], progress: Progress = silent) -> list[Path]:
    """Each session is as long as the scenario. A station keeps still within one."""
    if session.speed_m_s or session.stops or session.canyon or not 60 <= session.duration_s <= 86_400:
        raise UsageError(Finding("site-not-simulated"))
    scenario = replace(session, duration_s=(SESSIONS + 1) * session.duration_s)
    lead_s = -scenario.start_ns // SECOND_NS % session.duration_s  # sessions lie on a fixed grid of time
    writers: dict[str, Writer] = {}
    moved_m = {name: [_moved_m(name, number) for number in range(1, SESSIONS + 1)] for name in _PLACES}
    for name, part in product(_PLACES, (1, 2)):
        numbers = range((part - 1) * SESSIONS // 2, part * SESSIONS // 2)
        starts_s = [lead_s + number * session.duration_s for number in numbers]
        receiver = Receiver(
            name,
            east_m=_PLACES[name][0] * scenario.baseline_m,
            north_m=_PLACES[name][1] * scenario.baseline_m,
            start_s=starts_s[0],
            duration_s=len(numbers) * session.duration_s,
            stops=tuple(
                _stop(session, start_s, moved_m[name][at]) for start_s, at in zip(starts_s, numbers, strict=True)
            ),
            marks_stops=False,
            written_height_m=_HEIGHT_M + 0.05 * ((name, part) == ("CREST", 2)),
            **({} if name == "BASE" else {key: getattr(scenario, key) for key in ("forest", "outliers", "slips")}),
        )
        writers[f"{name}_{part}.obs"] = partial(
            write_observations, observations=observe(scenario, receiver, progress)[0]
        )
    writers["brdc.nav"] = partial(write_navigation, ephemerides=broadcast(scenario))
    writers["monitor.toml"] = lambda path: path.write_bytes(_site_file(session, lead_s).encode())
    return write_folder(Path(folder), writers, scenario, {"planted": PLANTED, "moved_enu_m": moved_m})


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
    for name in _PLACES:
        lines += ["", f"[stations.{name}]", f'obs = ["{name}_*.obs"]']
        lines += [f"llh = {list(session.origin)}"] * (name == "BASE")
    return "\n".join(lines) + "\n"
