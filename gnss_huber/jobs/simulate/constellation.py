"""Made-up satellites in orbits like the real ones. Each record continues the one before it exactly."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.ephemerides import GLONASS, KEPLER, Ephemerides, PreciseOrbit
from gnss_huber.core.signals import satellite_number
from gnss_huber.core.times import BEIDOU_LAG_NS, HOUR_NS, SECOND_NS, WEEK_NS
from gnss_huber.jobs.simulate.scenario import LEAP_NS, Scenario
from gnss_huber.physics.orbits import GEOSTATIONARY_TILT_RAD, GM_M3_S2, SPIN_RAD_S, Orbits, relativity_s

_SYNCHRONOUS_M = 42_164e3


@dataclass(frozen=True)
class _Shell:
    first: str
    planes: int
    slots: int  # in each plane
    radius_m: float
    inclination_deg: float
    e: float
    over_deg: tuple[float, ...] = ()  # synchronous satellites stay near a longitude each


_SHELLS = (
    _Shell("G01", 6, 5, 26_560e3, 55.0, 0.01),
    _Shell("R01", 3, 8, 25_510e3, 64.8, 0.0),
    _Shell("E01", 3, 8, 29_600e3, 56.0, 0.0004),
    _Shell("C01", 3, 1, _SYNCHRONOUS_M, 1.5, 0.0005, (140.0, 80.0, 110.5)),
    _Shell("C06", 3, 1, _SYNCHRONOUS_M, 55.0, 0.004, (118.0,) * 3),
    _Shell("C19", 3, 8, 27_906e3, 55.0, 0.0008),
    _Shell("J01", 4, 1, _SYNCHRONOUS_M, 41.0, 0.075, (139.0,) * 4),
)
# The step between records, and GPS time at one of them. GLONASS's fall at a quarter past and a quarter to, in UTC.
_SCHEDULE_NS = {
    "G": (2 * HOUR_NS, 0),
    "R": (HOUR_NS // 2, HOUR_NS // 4 + LEAP_NS),
    "E": (HOUR_NS, 0),
    "C": (HOUR_NS, BEIDOU_LAG_NS),
    "J": (HOUR_NS, 0),
}
# Satellites on opposite sides of a plane share a channel.
CHANNELS = {prn: (prn - 1) // 8 * 4 + (prn - 1) % 4 - 6 for prn in range(1, 25)}


def broadcast(scenario: Scenario) -> Ephemerides:
    """The records of every satellite of the scenario's systems, over its whole span."""
    return _ephemerides(scenario, scenario.orbit_error_m)


@lru_cache(maxsize=2)
def true_orbits(scenario: Scenario) -> Orbits:
    return Orbits(_ephemerides(scenario, 0.0))


def satellites(scenario: Scenario) -> Ints:
    shells = [shell for shell in _SHELLS if shell.first[0] in scenario.systems]
    return np.concatenate([satellite_number(shell.first) + np.arange(shell.planes * shell.slots) for shell in shells])


def precise_orbit(scenario: Scenario) -> PreciseOrbit:
    """The true orbits as an SP3 file would give them, every 10 minutes and from 50 minutes before to as long after."""
    step_ns, margin_ns = HOUR_NS // 6, 5 * HOUR_NS // 6
    epochs = np.arange(scenario.start_ns - margin_ns, scenario.end_ns + margin_ns + 1, step_ns)
    satellite, time_ns = (grid.ravel() for grid in np.meshgrid(satellites(scenario), epochs))
    orbits = true_orbits(scenario)
    states = orbits.states(orbits.select(satellite, time_ns), time_ns)
    clock_s = states.clock_s - relativity_s(states.position_m, states.velocity_m_s)
    return PreciseOrbit("true orbits", step_ns, satellite, time_ns, states.position_m, clock_s)


def _ephemerides(scenario: Scenario, error_m: float) -> Ephemerides:
    kepler, glonass = [np.empty(0, KEPLER)], [np.empty(0, GLONASS)]
    for shell in _SHELLS:
        system = shell.first[0]
        if system in scenario.systems:
            step_ns, phase_ns = _SCHEDULE_NS[system]
            first, last = (scenario.start_ns - SECOND_NS - phase_ns) // step_ns, (scenario.end_ns - phase_ns) // step_ns
            toe_ns = phase_ns + step_ns * np.arange(first, last + 2)
            elements = _elements(scenario, shell, error_m)
            if system == "R":
                glonass.append(_glonass_records(elements, toe_ns))
            else:
                kepler.append(_kepler_records(elements, toe_ns, shell))
    return Ephemerides(np.concatenate(kepler), np.concatenate(glonass))


def _elements(scenario: Scenario, shell: _Shell, error_m: float) -> NDArray[np.void]:
    """A record for each satellite at the scenario's start, with `omega0` as the node's longitude at that time."""
    count = shell.planes * shell.slots
    random = scenario.random("orbits", shell.first)
    plane, slot = np.divmod(np.arange(count), shell.slots)
    turns = random.random() + (slot + plane / shell.planes) / shell.slots
    latitude = 2 * np.pi * turns + random.normal(0, 0.05, count)  # the argument of latitude
    node = 2 * np.pi * (random.random() + plane / shell.planes)
    r = np.zeros(count, KEPLER)
    r["satellite"] = satellite_number(shell.first) + np.arange(count)
    r["toe_ns"] = r["toc_ns"] = scenario.start_ns
    r["healthy"] = True
    r["sqrt_a"], r["e"], r["i0"] = round(shell.radius_m**0.5, 3), shell.e, np.radians(shell.inclination_deg)
    r["omega0"] = np.radians(shell.over_deg) - latitude if shell.over_deg else node
    r["omega"] = random.uniform(-np.pi, np.pi, count)
    r["m0"] = latitude - r["omega"] + random.normal(size=count) * error_m / shell.radius_m
    r["af0"], r["af1"] = random.uniform(-3e-4, 3e-4, count), random.normal(0, 3e-12, count)
    if shell.first != "C01":  # a pure ellipse is all that can be carried exactly from one tilted frame to the next
        sizes = {"delta_n": 4e-9, "omega_dot": 8e-9, "i_dot": 3e-10, "crc": 200.0, "crs": 60.0}
        for name, size in (sizes | {"cuc": 3e-6, "cus": 6e-6, "cic": 1e-7, "cis": 1e-7}).items():
            r[name] = random.uniform(-size, size, count)
    return r


def _kepler_records(elements: NDArray[np.void], toe_ns: Ints, shell: _Shell) -> NDArray[np.void]:
    system = shell.first[0]
    r = np.tile(elements, len(toe_ns))
    toe = np.repeat(toe_ns, len(elements))
    t = (toe - r["toe_ns"]) / SECOND_NS
    r["toe_ns"] = r["toc_ns"] = toe
    r["toe_s"] = (toe - BEIDOU_LAG_NS * (system == "C")) % WEEK_NS / SECOND_NS
    r["af0"] += r["af1"] * t
    r["m0"] += (np.sqrt(GM_M3_S2[system]) / r["sqrt_a"] ** 3 + r["delta_n"]) * t
    r["i0"] += r["i_dot"] * t
    r["omega0"] += (r["omega_dot"] - SPIN_RAD_S[system]) * t
    if shell.first == "C01":
        r["omega0"], r["i0"], r["omega"] = _in_tilted_frame(r["omega0"], r["i0"], r["omega"])
    r["omega0"] += SPIN_RAD_S[system] * r["toe_s"]
    for angle in "m0", "omega0", "omega":
        r[angle] = (r[angle] + np.pi) % (2 * np.pi) - np.pi
    return r


def _in_tilted_frame(node: Floats, inclination: Floats, perigee: Floats) -> tuple[Floats, Floats, Floats]:
    """The same orbit in the frame of BeiDou's geostationary records."""
    turn = _about(0, np.array(GEOSTATIONARY_TILT_RAD)) @ _about(2, node) @ _about(0, inclination) @ _about(2, perigee)
    return np.arctan2(turn[:, 0, 2], -turn[:, 1, 2]), np.arccos(turn[:, 2, 2]), np.arctan2(turn[:, 2, 0], turn[:, 2, 1])


def _about(axis: int, angle_rad: Floats) -> Floats:
    i, j = (axis + 1) % 3, (axis + 2) % 3
    turn = np.zeros((*angle_rad.shape, 3, 3))
    turn[..., axis, axis] = 1
    turn[..., i, i] = turn[..., j, j] = np.cos(angle_rad)
    turn[..., j, i], turn[..., i, j] = np.sin(angle_rad), -np.sin(angle_rad)
    return turn


def _glonass_records(elements: NDArray[np.void], toe_ns: Ints) -> NDArray[np.void]:
    """Start from the ellipses, and then follow GLONASS's own equations of motion."""
    ellipses = Orbits(Ephemerides(elements, np.empty(0, GLONASS)))
    start = ellipses.states(np.arange(len(elements)), elements["toe_ns"])
    first = np.zeros(len(elements), GLONASS)
    first["satellite"], first["toe_ns"], first["healthy"] = elements["satellite"], elements["toe_ns"], True
    first["clock_s"], first["drift"] = elements["af0"], elements["af1"]
    first["position_m"], first["velocity_m_s"] = start.position_m, start.velocity_m_s
    first["acceleration_m_s2"] = 1e-6 * np.cos(np.outer(elements["omega"], (1, 2, 3)))
    first["channel"] = [CHANNELS[satellite % 100] for satellite in elements["satellite"]]

    r = np.tile(first, len(toe_ns))
    r["toe_ns"] = np.repeat(toe_ns, len(first))
    orbits = Orbits(Ephemerides(np.empty(0, KEPLER), first))
    states = orbits.states(orbits.select(r["satellite"], first["toe_ns"][0]), r["toe_ns"])
    r["position_m"], r["velocity_m_s"], r["clock_s"] = states.position_m, states.velocity_m_s, states.clock_s
    return r
