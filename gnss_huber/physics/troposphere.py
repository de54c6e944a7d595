"""The delay of the neutral atmosphere from latitude, height and season alone.

Zenith delays are UNB3m's (Leandro, Santos and Langley, 2006, ION NTM, 564-573), and the mapping functions are Niell's
(1996, J. Geophys. Res. 101, 3227-3246). Both tabulate a yearly mean and amplitude at the same five latitudes.
"""

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.times import DAY_NS

_LATITUDES_DEG = (15.0, 30.0, 45.0, 60.0, 75.0)
_Table = tuple[tuple[float, ...], tuple[float, ...]]  # means, then amplitudes

_PRESSURE_HPA = (1013.25, 1017.25, 1015.75, 1011.75, 1013.00), (0.0, -3.75, -2.25, -1.75, -0.50)
_TEMPERATURE_K = (299.65, 294.15, 283.15, 272.15, 263.65), (0.0, 7.0, 11.0, 15.0, 14.5)
_HUMIDITY = (0.750, 0.800, 0.760, 0.775, 0.825), (0.0, 0.0, -0.010, -0.025, 0.025)
_LAPSE_K_M = (6.30e-3, 6.05e-3, 5.58e-3, 5.39e-3, 4.53e-3), (0.0, 0.25e-3, 0.32e-3, 0.81e-3, 0.62e-3)
_VAPOUR_DECAY = (2.77, 3.15, 2.57, 1.81, 1.55), (0.0, 0.33, 0.46, 0.74, 0.30)

_DRY_ABC = (
    (
        (1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3),
        (0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5),
    ),
    (
        (2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3),
        (0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5),
    ),
    (
        (62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3),
        (0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5),
    ),
)
_WET_ABC = (
    (5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4),
    (1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3),
    (4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2),
)
_HEIGHT_ABC = (2.53e-5, 5.49e-3, 1.14e-3)

_DRY_AIR_J_KG_K = 287.054
_K2_K_HPA, _K3_K2_HPA = 16.522, 377_600.0  # refractivity of vapour; k₂′ = 64.79 − 77.604 × 18.0152 / 28.9644

# The first guesses of a position can be anywhere. The model's air reaches 0 K not far above the upper limit.
_HEIGHT_LIMITS_M = (-1000.0, 40_000.0)
_LOWEST_RAD = np.radians(1.0)


def zenith_delays_m(lat_deg: ArrayLike, height_m: ArrayLike, time_ns: ArrayLike) -> tuple[Floats, Floats]:
    """The hydrostatic and the wet delay straight up. Heights are held between −1 and 40 km."""
    height = np.clip(np.asarray(height_m, dtype=float), *_HEIGHT_LIMITS_M)
    tables = (_PRESSURE_HPA, _TEMPERATURE_K, _HUMIDITY, _LAPSE_K_M, _VAPOUR_DECAY)
    pressure, kelvin, humidity, lapse, decay = _seasonal(tables, lat_deg, time_ns)
    saturation = 0.01 * np.exp((1.2378847e-5 * kelvin - 1.9121316e-2) * kelvin + 33.93711047 - 6343.1645 / kelvin)
    vapour = humidity * saturation * (1.00062 + 3.14e-6 * pressure + 5.6e-7 * (kelvin - 273.15) ** 2)

    cooling = 1 - lapse * height / kelvin
    thinning = cooling ** (9.80665 / (_DRY_AIR_J_KG_K * lapse))
    gravity = 1 - 2.66e-3 * np.cos(2 * np.radians(lat_deg)) - 2.8e-7 * height  # at the column's centre, over 9.784
    column_m_k = _DRY_AIR_J_KG_K / (9.784 * gravity * (decay + 1))
    mean_kelvin = kelvin * cooling * (1 - lapse * column_m_k)
    dry = 2.2768e-3 * pressure * thinning / gravity
    wet = 1e-6 * (_K2_K_HPA + _K3_K2_HPA / mean_kelvin) * column_m_k * vapour * thinning ** (decay + 1)
    return dry, wet


def mapping(
    lat_deg: ArrayLike, height_m: ArrayLike, time_ns: ArrayLike, elevation_rad: ArrayLike, repeats: Ints | None = None
) -> tuple[Floats, Floats]:
    """Slant over zenith delay, hydrostatic and wet. Fitted down to 3°, and held constant below 1°.

    With `repeats`, each place and time serves so many elevations in a row.
    """
    sin = np.sin(np.maximum(elevation_rad, _LOWEST_RAD))
    terms = [
        np.clip(np.asarray(height_m, dtype=float), *_HEIGHT_LIMITS_M) / 1000,
        *_seasonal(_DRY_ABC, lat_deg, time_ns),
        *(np.interp(np.abs(lat_deg), _LATITUDES_DEG, row) for row in _WET_ABC),
    ]
    height_km, *abc = terms if repeats is None else [np.repeat(term, repeats) for term in terms]
    dry = _fraction(sin, *abc[:3]) + height_km * (1 / sin - _fraction(sin, *_HEIGHT_ABC))
    return dry, _fraction(sin, *abc[3:]) + np.zeros_like(dry)


def _fraction(sin: Floats, a: Floats | float, b: Floats | float, c: Floats | float) -> Floats:
    return (1 + a / (1 + b / (1 + c))) / (sin + a / (sin + b / (sin + c)))


def _seasonal(tables: tuple[_Table, ...], lat_deg: ArrayLike, time_ns: ArrayLike) -> list[Floats]:
    """Northern winter is deepest on day 28. GPS time began on day 6, and running years leave no step at New Year."""
    winter = np.copysign(1.0, lat_deg) * np.cos((np.asarray(time_ns) / DAY_NS + 6 - 28) * (2 * np.pi / 365.25))
    lat = np.abs(lat_deg)
    return [
        np.interp(lat, _LATITUDES_DEG, mean) - np.interp(lat, _LATITUDES_DEG, swing) * winter for mean, swing in tables
    ]
