"""A rover and a base under one sky."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.observations import Observations
from gnss_huber.core.progress import Progress, silent
from gnss_huber.jobs.simulate.constellation import broadcast
from gnss_huber.jobs.simulate.receiver import observe
from gnss_huber.jobs.simulate.scenario import Receiver, Scenario
from gnss_huber.jobs.simulate.truth import Truth


@dataclass(frozen=True)
class Simulation:
    scenario: Scenario
    rover: Observations
    base: Observations
    ephemerides: Ephemerides  # of the satellites that either receiver tracked
    truth: Truth  # the rover's
    base_truth: Truth

    @property
    def base_xyz_m(self) -> tuple[float, float, float]:
        x, y, z = self.base_truth.xyz_m[0].round(4).tolist()
        return x, y, z


def simulate(
    scenario: Scenario, *, rover: Receiver | None = None, base: Receiver | None = None, progress: Progress = silent
) -> Simulation:
    """The scenario's own pair, unless others are given. The same arguments always give the same data."""
    rover_observations, truth = observe(scenario, rover or scenario.rover, progress)
    base_observations, base_truth = observe(scenario, base or scenario.base, progress)
    tracked = np.union1d(truth.arcs["satellite"], base_truth.arcs["satellite"])
    sky = broadcast(scenario)
    kepler, glonass = (records[np.isin(records["satellite"], tracked)] for records in (sky.kepler, sky.glonass))
    return Simulation(scenario, rover_observations, base_observations, Ephemerides(kepler, glonass), truth, base_truth)
