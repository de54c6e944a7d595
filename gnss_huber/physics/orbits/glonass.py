"""Broadcast orbits of GLONASS: the equations of motion of its interface document (edition 5.1, A.3.1.2)."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gnss_huber._runtime.compiled import kernel
from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.times import SECOND_NS
from gnss_huber.physics.orbits.kepler import GM_M3_S2, SPIN_RAD_S
from gnss_huber.physics.orbits.states import States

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
    place, own = (np.cumsum(used) - 1)[record], records[used]
    table = np.empty((len(own), 2 * int(np.abs(minute).max(initial=0)) + 1, 6))
    table[:, table.shape[1] // 2] = np.hstack([own["position_m"], own["velocity_m_s"]])
    state, pull = np.empty((len(record), 6)), np.array(own["acceleration_m_s2"], dtype=np.float64, order="C")
    _integrate(table, np.zeros((len(own), 2), dtype=np.int64), pull, place, minute, age_s - _STEP_S * minute, state)
    # The broadcast clock of GLONASS already holds the relativistic term.
    yield slice(None), States(state[:, :3], state[:, 3:], own["clock_s"][place] + own["drift"][place] * age_s)


@kernel
def _integrate(
    table: Floats, filled: Ints, pull: Floats, record: Ints, minute: Ints, rest_s: Floats, state: Floats
) -> None:
    """Find each row's `state`. `table` (records, minutes, 6) is `filled` before and after its middle as they need."""
    middle = table.shape[1] // 2
    for i in range(len(record)):
        r, side = record[i], int(minute[i] > 0)
        while filled[r, side] < abs(minute[i]):
            way = 2 * side - 1
            at = middle + way * filled[r, side]
            _step(table[r, at], pull[r], way * _STEP_S, table[r, at + way])
            filled[r, side] += 1
        _step(table[r, middle + minute[i]], pull[r], rest_s[i], state[i])


@kernel
def _step(start: Floats, pull_m_s2: Floats, step_s: float, end: Floats) -> None:
    """The classical Runge-Kutta step in the turning frame, with the broadcast pull of the Sun and the Moon."""
    for a in range(6):
        end[a] = 0.0
    rates = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for stage in range(4):
        h, share = (step_s / 2, step_s / 3) if 0 < stage < 3 else (step_s, step_s / 6)
        x, y, z = start[0] + h * rates[0], start[1] + h * rates[1], start[2] + h * rates[2]
        vx, vy, vz = start[3] + h * rates[3], start[4] + h * rates[4], start[5] + h * rates[5]
        inverse_square = 1 / (x * x + y * y + z * z)
        central = -_GM * inverse_square * math.sqrt(inverse_square)
        bulge = central * _OBLATENESS_M2 * inverse_square
        common = central + bulge * (1 - 5 * z * z * inverse_square)
        ax = (common + _SPIN * _SPIN) * x + 2 * _SPIN * vy + pull_m_s2[0]
        ay = (common + _SPIN * _SPIN) * y - 2 * _SPIN * vx + pull_m_s2[1]
        rates = (vx, vy, vz, ax, ay, (common + 2 * bulge) * z + pull_m_s2[2])
        for a in range(6):
            end[a] += share * rates[a]
    for a in range(6):
        end[a] += start[a]
