"""What the models leave of the atmosphere and the orbits between two receivers, as processes with priors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.signals import BAND_HZ, LIGHT_M_S
from gnss_huber.model.receiver.station import View

EARTH_RADIUS_M, SHELL_HEIGHT_M = 6371e3, 350e3  # the ionosphere as one thin shell, as in IS-GPS-200
TILT_LENGTH_M = 1000e3  # of the shell, over which a tilt of the ionosphere grows to its parameter's value
L1_WAVELENGTH_M = LIGHT_M_S / BAND_HZ["G"]["1"]
KNOT_CORRELATION = 0.85  # of neighbouring knots
NEGLIGIBLE_M = 1.2e-3  # a delay whose prior is smaller than this is left out
LONG_LINE_M = 12e3  # from here on the orbits' errors are not negligible, and the shared ionosphere is worth its cost


@dataclass(frozen=True)
class Delay:
    """Piecewise linear in time, with knots that follow a first-order autoregression."""

    mapping: Callable[[View], Floats]  # (S,) from the parameter to each sighting's range
    spacing_s: float = 1800.0  # of the knots; infinite for a constant
    by_satellite: bool = False  # or else all satellites share it
    dispersive: bool = False  # given on L1, as the ionosphere is. The others are centimetres, and left out of the code

    def on_signals(self, is_phase: Mask, wavelength_m: Floats) -> Floats:
        """Each row's factor on the mapping. The ionosphere delays the code and advances the phase."""
        return np.where(is_phase, -1, 1) * (wavelength_m / L1_WAVELENGTH_M) ** 2 if self.dispersive else 1.0 * is_phase


def obliquity(view: View) -> Floats:
    """Slant over vertical delay in the ionosphere."""
    return 1 / np.cos(_zenith_angle_at_shell(view))


def _zenith_angle_at_shell(view: View) -> Floats:
    return np.arcsin(EARTH_RADIUS_M / (EARTH_RADIUS_M + SHELL_HEIGHT_M) * np.cos(view.elevation_rad))


def _tilt(view: View) -> Floats:
    """The obliquity, times the distance of the pierce point from the zenith."""
    angle_rad = np.pi / 2 - view.elevation_rad - _zenith_angle_at_shell(view)
    return obliquity(view) * angle_rad * ((EARTH_RADIUS_M + SHELL_HEIGHT_M) / TILT_LENGTH_M)


def _gradient(view: View) -> Floats:
    """MacMillan (1995), Geophysical Research Letters 22, 1041–1044."""
    return view.wet_mapping / np.tan(view.elevation_rad.clip(min=0.05))


DELAYS = {
    "ionosphere": Delay(obliquity, 300.0, by_satellite=True, dispersive=True),
    "shared ionosphere": Delay(obliquity, dispersive=True),
    "east tilt": Delay(lambda view: _tilt(view) * np.sin(view.azimuth_rad), dispersive=True),
    "north tilt": Delay(lambda view: _tilt(view) * np.cos(view.azimuth_rad), dispersive=True),
    "orbit": Delay(lambda view: np.ones_like(view.wet_mapping), by_satellite=True),
    "mean zenith delay": Delay(lambda view: view.wet_mapping, np.inf),
    "zenith delay": Delay(lambda view: view.wet_mapping),
    "east gradient": Delay(lambda view: _gradient(view) * np.sin(view.azimuth_rad)),
    "north gradient": Delay(lambda view: _gradient(view) * np.cos(view.azimuth_rad)),
}


def delay_priors_m(length_m: float, rise_m: float, precise_share: float) -> dict[str, float]:
    """Standard deviations for a line of this length and height difference, less those that are negligible.

    `precise_share` of the orbits are precise. The figures were chosen on the real lines of 22 to 164 km.
    """
    length_km = length_m / 1000
    weather_m = 0.5e-3 * length_km / float(np.hypot(1, length_km / 80))  # far apart, the sites' weather is unrelated
    shared_m = 2e-3 * length_km * (length_m > LONG_LINE_M)
    priors_m = {
        "ionosphere": 1e-3 * length_km,
        "shared ionosphere": shared_m,
        "east tilt": shared_m,
        "north tilt": shared_m,
        "orbit": float(np.interp(precise_share, (0, 1), (0.1e-3, 0.02e-3))) * length_km,
        "mean zenith delay": float(np.hypot(weather_m, 0.03 * rise_m / 1000)),
        "zenith delay": 0.5 * weather_m,
        "east gradient": 0.15 * weather_m,
        "north gradient": 0.15 * weather_m,
    }
    return {name: sd_m for name, sd_m in priors_m.items() if sd_m > NEGLIGIBLE_M}
