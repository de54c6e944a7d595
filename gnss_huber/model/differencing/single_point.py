"""Single point positioning (SPP): a receiver's own code solution.

It starts the linearisation and checks the base; it is never a result.
"""

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.model.by_label import fill_from_neighbours, in_runs, medians
from gnss_huber.model.differencing.sky import Sky
from gnss_huber.model.epoch_fit import fit_epochs
from gnss_huber.physics.orbits import sight

CODE_SD_M = 3.0  # at the zenith, ionosphere and broadcast errors included
ZENITH_DELAY_M = 2.4
LARGEST_SD_3D_M = 1000.0
EARTH_RADII_M = (6.30e6, 6.48e6)  # a position outside this shell has diverged


def code_positions_m(sky: Sky, code_m: Floats, count: int, start_m: Floats) -> Floats:
    """(count, 3) from any start, the Earth's centre too. NaN where the satellites do not determine it."""
    position_m = np.full((count, 3), np.nan)

    def solve(span: slice, rows: slice) -> None:
        part = Sky(sky.epoch[rows] - span.start, sky.satellite[rows], sky.record[rows], sky.states[rows])
        position_m[span] = _positions_m(part, code_m[rows], span.stop - span.start, start_m)

    in_runs(solve, sky.epoch)
    return position_m


def receiver_clock_s(sky: Sky, offset_s: Floats, code_m: Floats, position_m: Floats) -> Floats:
    """(K,) how far each time tag is ahead of GPS time, for a receiver at `position_m` (K, 3).

    The tags are `offset_s` (K,) after the times of the sky's states. A microsecond matters little: it is under a
    millimetre of range.
    """
    clock_m = np.full(len(position_m), np.nan)

    def measure(span: slice, rows: slice) -> None:
        epoch, states = sky.epoch[rows] - span.start, sky.states[rows]
        range_m, _ = sight(states, offset_s[span], position_m[span], epoch)
        clock_m[span] = medians(epoch, code_m[rows] + LIGHT_M_S * states.clock_s - range_m, span.stop - span.start)

    in_runs(measure, sky.epoch)
    return fill_from_neighbours(clock_m / LIGHT_M_S)


def _positions_m(sky: Sky, code_m: Floats, count: int, start_m: Floats) -> Floats:
    rows = np.flatnonzero(np.isfinite(code_m))
    position_m, clock_s = np.tile(start_m, (count, 1)), np.zeros(count)
    settled = np.zeros(count, dtype=bool)
    for _ in range(10):
        epoch, states = sky.epoch[rows], sky.states[rows]
        range_m, unit = sight(states, -clock_s, position_m, epoch)
        on_earth = _on_earth(position_m)
        up = enu_axes(np.where(on_earth[:, None], position_m, EARTH_RADII_M[0]))[:, 2]
        sine = np.where(on_earth.take(epoch), np.einsum("ij,ij->i", unit, up.take(epoch, 0)), 1.0).clip(min=0.05)
        y_m = code_m[rows] + LIGHT_M_S * states.clock_s - range_m - ZENITH_DELAY_M / sine
        system, each = sky.satellite[rows] // 100, np.arange(len(rows))
        fit = fit_epochs(epoch, count, system, -unit, each, y_m, CODE_SD_M / sine, robust=bool(on_earth.any()))
        position_m += fit.shift_m
        determined = fit.sd_3d_m < LARGEST_SD_3D_M
        settled |= determined & (np.linalg.norm(fit.shift_m, axis=1) < 1000.0)  # the next step would be centimetres
        rows = rows[~settled.take(epoch)]
        if not len(rows):
            break
        step_s = medians(epoch, y_m + np.einsum("ij,ij->i", unit, fit.shift_m.take(epoch, 0)), count) / LIGHT_M_S
        clock_s = np.where(np.isfinite(step_s), step_s, clock_s).clip(-1.0, 1.0)
    return np.where((settled & _on_earth(position_m))[:, None], position_m, np.nan)


def _on_earth(position_m: Floats) -> Mask:
    radius_m = np.linalg.norm(position_m, axis=1)
    return (radius_m > EARTH_RADII_M[0]) & (radius_m < EARTH_RADII_M[1])
