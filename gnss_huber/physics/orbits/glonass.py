"""Broadcast orbits of GLONASS: the equations of motion of its interface document (edition 5.1, A.3.1.2)."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.times import SECOND_NS
from gnss_huber.physics.orbits.kepler import GM_M3_S2, SPIN_RAD_S
from gnss_huber.physics.orbits.states import States, chunks

_GM, _SPIN = GM_M3_S2["R"], SPIN_RAD_S["R"]
_OBLATENESS_M2 = 1.5 * 1.08262575e-3 * 6_378_136.0**2  # 3/2 J₂ a² of PZ-90
_STEP_S = 60.0  # a Runge-Kutta step of this length errs by about 0.02 mm


def is_plausible(records: NDArray[np.void]) -> Mask:
    """Whether each record describes a GLONASS orbit at all. Merged files hold some that do not."""
    radius, speed, pull = (
        np.abs(records[name]).max(axis=1) for name in ("position_m", "velocity_m_s", "acceleration_m_s2")
    )
    clock = np.isfinite(records["clock_s"] + records["drift"])
    return clock & (radius > 1.2e7) & (radius < 4.5e7) & (speed > 500) & (speed < 5000) & (pull < 1e-3)


def glonass_states(records: NDArray[np.void], record: Ints, time_ns: Ints) -> Iterator[tuple[slice, States]]:
    """Each record is integrated once over whole minutes, and each row takes one short step from the nearest."""
    age_s = (time_ns - records["toe_ns"][record]) / SECOND_NS
    minute = np.rint(age_s / _STEP_S).astype(np.int32)
    used = np.zeros(len(records), dtype=bool)
    used[record] = True
    place = np.cumsum(used) - 1
    first = int(minute.min(initial=0))
    table = _integrate(records[used], first, int(minute.max(initial=0)))
    for rows in chunks(len(record)):
        r = records.take(record[rows])
        start = np.ascontiguousarray(table[minute[rows] - first, :, place[record[rows]]].T)
        state = _step(start, r["acceleration_m_s2"].T, age_s[rows] - _STEP_S * minute[rows])
        # The broadcast clock of GLONASS already holds the relativistic term.
        yield rows, States(state[:3].T, state[3:].T, r["clock_s"] + r["drift"] * age_s[rows])


def _integrate(records: NDArray[np.void], first: int, last: int) -> Floats:
    """(steps, 6, records) positions and velocities, from `first` ≤ 0 to `last` ≥ 0 steps after each record's time."""
    table = np.empty((last - first + 1, 6, len(records)))
    table[-first] = np.hstack([records["position_m"], records["velocity_m_s"]]).T
    pull = records["acceleration_m_s2"].T
    for k in range(-first, last - first):
        table[k + 1] = _step(table[k], pull, _STEP_S)
    for k in range(-first, 0, -1):
        table[k - 1] = _step(table[k], pull, -_STEP_S)
    return table


def _step(state: Floats, pull_m_s2: Floats, step_s: Floats | float) -> Floats:
    k1 = _rates(state, pull_m_s2)
    k2 = _rates(state + step_s / 2 * k1, pull_m_s2)
    k3 = _rates(state + step_s / 2 * k2, pull_m_s2)
    k4 = _rates(state + step_s * k3, pull_m_s2)
    return state + step_s / 6 * (k1 + 2 * (k2 + k3) + k4)


def _rates(state: Floats, pull_m_s2: Floats) -> Floats:
    """The derivative of (6, n) states in the turning frame, with the broadcast pull of the Sun and the Moon."""
    x, y, z, vx, vy, _ = state
    inverse_square = 1 / (x * x + y * y + z * z)
    central = -_GM * inverse_square * np.sqrt(inverse_square)
    bulge = central * _OBLATENESS_M2 * inverse_square
    common = central + bulge * (1 - 5 * z * z * inverse_square)
    rates = np.empty_like(state)
    rates[:3] = state[3:]
    rates[3] = (common + _SPIN**2) * x + 2 * _SPIN * vy
    rates[4] = (common + _SPIN**2) * y - 2 * _SPIN * vx
    rates[5] = (common + 2 * bulge) * z
    rates[3:] += pull_m_s2
    return rates
