"""The air and the surroundings that a signal passes through, the same for every receiver of a scenario."""

from functools import cache

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.frames import cartesian, enu_axes
from gnss_huber.jobs.simulate.scenario import Scenario

_EARTH_M, _SHELL_M = 6371e3, 6371e3 + 350e3  # the ionosphere as one thin shell

_STREET_WIDTH_M, _WALL_SLOPE = 20.0, 0.8  # a wall's usual height over its distance
_UNDERPASS_S, _UNDERPASS_EVERY_S = 8.0, 100.0
# Travelling waves: amplitude, length and period. Differences grow with the baseline until it nears a wave's length.
_IONOSPHERE_WAVES = ((0.8, 6000e3, 30_000.0), (0.12, 1200e3, 5000.0), (0.03, 250e3, 1500.0), (0.015, 120e3, 900.0))
_STORM_WAVES = ((0.5, 100e3, 240.0), (0.1, 40e3, 70.0), (0.02, 15e3, 30.0))
_WEATHER_WAVES = ((0.02, 900e3, 50_000.0), (0.01, 250e3, 20_000.0), (0.003, 60e3, 6000.0))


def ionosphere_l1_m(scenario: Scenario, site_m: Floats, unit: Floats, sin_elevation: Floats, time_s: Floats) -> Floats:
    """The slant delay of code on L1."""
    rise_m = np.sqrt(_SHELL_M**2 - _EARTH_M**2 * (1 - sin_elevation**2))
    pierce_m = site_m + unit * (rise_m - _EARTH_M * sin_elevation)[:, None]
    vertical_m = 3.0 + _waves(scenario, "ionosphere", _IONOSPHERE_WAVES, pierce_m, time_s)
    storm_m = _waves(scenario, "storm", _STORM_WAVES, pierce_m, time_s) if scenario.storm else 0.0
    return (scenario.ionosphere * vertical_m + scenario.storm * storm_m) * _SHELL_M / rise_m


def extra_wet_m(scenario: Scenario, site_m: Floats, time_s: Floats) -> Floats:
    """The zenith delay beyond the standard model's."""
    return scenario.weather * _waves(scenario, "weather", _WEATHER_WAVES, site_m, time_s)


def _waves(
    scenario: Scenario, name: str, waves: tuple[tuple[float, float, float], ...], xyz_m: Floats, time_s: Floats
) -> Floats:
    amplitude_m, length_m, period_s = np.array(waves).T
    direction, phase = scenario.random(name).uniform(0, 2 * np.pi, (2, len(waves)))
    horizontal = _horizontal_axes(scenario.origin).T @ np.array([np.sin(direction), np.cos(direction)])
    return np.sin(2 * np.pi * (xyz_m @ horizontal / length_m - time_s[:, None] / period_s) + phase) @ amplitude_m


@cache
def _horizontal_axes(origin: tuple[float, float, float]) -> Floats:
    return enu_axes(cartesian(*origin))[:2]


def gauss_markov(random: np.random.Generator, time_s: Floats, correlation_s: float) -> Floats:
    """A Gauss-Markov process of unit variance, drawn at knots from time zero, so the same at any sampling rate."""
    knots_per_time, memory = 8, 48
    knot = time_s / correlation_s * knots_per_time
    decay = np.exp(-np.arange(memory) / knots_per_time)
    values = np.convolve(random.normal(size=int(knot.max()) + 1 + memory), decay / np.linalg.norm(decay), "valid")
    return np.interp(knot, np.arange(len(values)), values)


def canopy(random: np.random.Generator, time_s: Floats, sin_elevation: Floats) -> tuple[Floats, np.ndarray]:
    """The decibels that trees take from a signal, and where they block it. Low satellites are blocked more."""
    foliage = gauss_markov(random, time_s, 120.0)
    return 6.0 * np.maximum(foliage + 0.3, 0), foliage > 0.3 + 1.5 * sin_elevation


def street(random: np.random.Generator, time_s: Floats, north: Floats, up: Floats) -> tuple[Floats, np.ndarray]:
    """The metres that a reflection adds to a signal in a street that runs east, and where nothing arrives.

    `north` and `up` are parts of the direction to the satellite. One that stands a little behind the near wall is
    received off the far wall, and a lower one not at all. Nor is any in an underpass.
    """
    wall = _WALL_SLOPE * np.exp(0.5 * gauss_markov(random, time_s, 30.0)) * np.abs(north)
    in_underpass = time_s % _UNDERPASS_EVERY_S >= _UNDERPASS_EVERY_S - _UNDERPASS_S
    return np.where(up < wall, _STREET_WIDTH_M * np.abs(north), 0.0), (up < wall / 2) | in_underpass
