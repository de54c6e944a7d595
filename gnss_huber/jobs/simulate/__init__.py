"""Receivers under a made-up constellation, in memory or as RINEX files, with the truth beside them.

A pair, which `write` turns into files:

    run = simulate(Scenario(duration_s=600, interval_s=1, systems="GE", outliers=20))
    run.rover, run.base, run.ephemerides        # as the readers would return them
    run.truth.xyz_m, run.truth.outliers         # the rover's; the base's marker is run.base_xyz_m

Rarer faults are fields of a `Receiver`:

    simulate(scenario, base=replace(scenario.base, gaps_s=((100, 160),)))

A network is any number of receivers under one scenario's sky:

    observations, truth = observe(scenario, Receiver("P1", east_m=900, start_s=3600, duration_s=1800))
    write_observations(path, observations)
    write_navigation(other_path, broadcast(scenario))
"""

from gnss_huber.jobs.simulate.constellation import broadcast, precise_orbit
from gnss_huber.jobs.simulate.files import write_navigation, write_observations
from gnss_huber.jobs.simulate.pair import Simulation, simulate, write
from gnss_huber.jobs.simulate.receiver import Truth, observe
from gnss_huber.jobs.simulate.scenario import Receiver, Scenario, Stop

__all__ = [
    "Receiver",
    "Scenario",
    "Simulation",
    "Stop",
    "Truth",
    "broadcast",
    "observe",
    "precise_orbit",
    "simulate",
    "write",
    "write_navigation",
    "write_observations",
]
