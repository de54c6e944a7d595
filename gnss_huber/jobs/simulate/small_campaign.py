"""A small campaign with its file: two control points, a check and two new marks, in three sessions."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import geodetic
from gnss_huber.core.progress import Progress, silent
from gnss_huber.jobs.simulate.constellation import broadcast
from gnss_huber.jobs.simulate.files.folder import Writer, write_folder
from gnss_huber.jobs.simulate.files.rinex_files import write_navigation, write_observations
from gnss_huber.jobs.simulate.receiver import observe
from gnss_huber.jobs.simulate.scenario import Receiver, Scenario

SESSIONS = (("CP1", "P1", "P2", "CHECK"), ("CP2", "P1", "P2", "CHECK"), ("CP1", "CP2", "P1", "P2"))
BLUNDER = ("P1", 2, 0.09)  # in this session, this station's header overstates the antenna height by so many metres
_PLACES = {"CP1": (0, 0), "CP2": (1, 0.15), "CHECK": (0.5, -0.3), "P1": (0.3, 0.45), "P2": (0.75, 0.5)}  # in baselines
_KNOWN = {"CP1": [], "CP2": ['control_sd = "5 mm"'], "CHECK": ['control = "check"']}
_MOVE_S = 1200.0
_HEAD = """# Simulated data. truth.json has the true positions and the blunder.
project = "Simulated network"
crs = "EPSG:6676"
tolerance = ["2 cm", "3 cm"]
fix = true
"""


def write_campaign(session: Scenario, folder: str | os.PathLike[str], progress: Progress = silent) -> list[Path]:
    """Each session is as long as the scenario, whose baseline is the distance between the control points."""
    if session.speed_m_s or session.stops or session.canyon:
        raise UsageError(Finding("simulated-campaign-moves"))
    step_s = np.ceil((session.duration_s + _MOVE_S) / session.interval_s) * session.interval_s
    scenario = replace(session, duration_s=len(SESSIONS) * float(step_s))
    writers: dict[str, Writer] = {}
    true_m = {}
    for number, stations in enumerate(SESSIONS, 1):
        for name in stations:
            east_m, north_m = np.multiply(_PLACES[name], scenario.baseline_m).tolist()
            height_m = round(scenario.random("tripod", name, number).uniform(1.3, 1.8), 3)
            receiver = Receiver(
                name,
                east_m,
                north_m,
                _PLACES[name][0] * scenario.height_difference_m,
                start_s=(number - 1) * step_s,
                duration_s=session.duration_s,
                antenna_height_m=height_m,
                written_height_m=height_m + BLUNDER[2] * ((name, number) == BLUNDER[:2]),
                **({} if name in _KNOWN else {key: getattr(scenario, key) for key in ("forest", "outliers", "slips")}),
            )
            observations, truth = observe(scenario, receiver, progress)
            writers[f"{name}_{number}.obs"] = partial(write_observations, observations=observations)
            true_m[name] = truth.xyz_m[0].round(4).tolist()
    writers["brdc.nav"] = partial(write_navigation, ephemerides=broadcast(scenario))
    writers["campaign.toml"] = lambda path: path.write_bytes(_campaign_file(true_m).encode())
    blunder = {"file": "{}_{}.obs".format(*BLUNDER), "antenna_height_too_great_m": BLUNDER[2]}
    return write_folder(Path(folder), writers, scenario, {"stations_xyz_m": true_m, "blunder": blunder})


def _campaign_file(true_m: dict[str, list[float]]) -> str:
    lines = [_HEAD]
    for name in _PLACES:
        lines += [f"[stations.{name}]", f'obs = ["{name}_*.obs"]']
        if name in _KNOWN:
            lines += ["llh = [{:.9f}, {:.9f}, {:.4f}]".format(*map(float, geodetic(true_m[name]))), *_KNOWN[name]]
        lines.append("")
    return "\n".join(lines)
