"""Single point positioning (SPP): a receiver's position and clock from its own code.

It starts the linearisation and serves the checks; it is never a result.
"""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.frames import axes_at, geodetic
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.model.by_label import fill_from_neighbours, in_runs, medians
from gnss_huber.model.epoch_fit import SNOOPING_SD, Design, EpochFit, fit_epochs
from gnss_huber.model.receiver.lookup import any_code_m
from gnss_huber.model.receiver.sky import Sky
from gnss_huber.physics.orbits import States, sight

RANGE_ERROR_M = 5.0  # of one receiver's code at the zenith, with the ionosphere and the broadcast errors
ZENITH_DELAY_M, SCALE_HEIGHT_M = 2.4, 8000.0  # of a troposphere that is good to a few percent
MAX_SD_3D_M = 1000.0
MAX_SCATTER = 8.0  # in standard deviations. Reflections between Hong Kong's towers stay under it
EARTH_RADII_M = (6.30e6, 6.48e6)  # a position outside this shell has diverged
LINEAR_STEP_M = 1000.0  # the step after one of this length would be centimetres
MAX_ITERATIONS = 10  # from the Earth's centre it takes about five


@dataclass(frozen=True)
class SinglePointSolution:
    observations: Observations
    epochs: Ints  # (K,) index into the receiver's
    sky: Sky
    position_m: Floats  # (K, 3) of the antenna; NaN where the code determines none on the Earth
    sd_3d_m: Floats  # (K,)
    tag_s: Floats  # (K, 2) what each tag needs added, and the standard deviation of that, if it was asked for
    redundancy: Ints  # (K,)
    scatter: Floats  # (K,)
    excluded: Ints  # (K,)
    code_m: Floats  # (S,)
    two_band_share: float  # of it, which is free of the ionosphere
    residual_m: Floats  # (S,) float32, NaN without code

    @property
    def time_ns(self) -> Ints:
        return self.observations.time_ns[self.epochs]

    @property
    def solved(self) -> Mask:
        return np.isfinite(self.position_m[:, 0])

    @property
    def sd_m(self) -> Floats:
        """(K,) on each axis, and wider where the code fits badly; NaN without a position."""
        return np.where(self.solved, self.sd_3d_m * self.scatter.clip(min=1.0) / np.sqrt(3), np.nan)

    @property
    def sound(self) -> Mask:
        """(K,) the code fits the orbits, as far as the satellites can tell."""
        return self.solved & (self.scatter < MAX_SCATTER)

    @property
    def median_m(self) -> Floats | None:
        return np.median(self.position_m[self.sound], axis=0) if self.sound.any() else None


def solve_single_point(
    observations: Observations,
    epochs: Ints,
    sky: Sky,
    start_m: Floats,
    *,
    ionosphere_free: bool = False,
    with_tags: bool = False,
) -> SinglePointSolution:
    """From any start, the Earth's centre too. `with_tags`, each tag's error is a further unknown, to first order."""
    count = len(epochs)
    code_m, bands = any_code_m(observations, epochs[sky.epoch], sky.satellite, ionosphere_free=ionosphere_free)
    clock = (np.cumsum(np.bincount(bands) > 0) - 1).astype(np.uint8)[bands]
    two_band_share = np.count_nonzero(bands % 100 > 9) / max(len(bands), 1)
    position_m, tag_s = np.tile(start_m, (count, 1)), np.zeros((count, 2))
    sd_3d_m, scatter, residual_m = np.full(count, np.inf), np.zeros(count), np.full(len(code_m), np.nan, np.float32)
    redundancy, excluded = np.zeros((2, count), dtype=np.int64)
    settled = np.zeros(count, dtype=bool)

    def solve(_: slice, run: slice) -> None:
        rows = run.start + np.flatnonzero(np.isfinite(code_m[run]))
        for _iteration in range(MAX_ITERATIONS):
            if not len(rows):
                break
            at, epoch = np.unique(sky.epoch[rows], return_inverse=True)
            fit = _step(sky.states[rows], epoch, clock[rows], code_m[rows], position_m[at], with_tags)
            position_m[at] = (position_m[at] + fit.shift_m).clip(-1e7, 1e7)
            sd_3d_m[at], tag_s[at], residual_m[rows] = fit.sd_3d_m, np.c_[fit.tag_s, fit.tag_sd_s], fit.residual_m
            redundancy[at], scatter[at], excluded[at] = fit.redundancy, fit.scatter, fit.excluded
            settled[at] = np.linalg.norm(fit.shift_m, axis=1) < LINEAR_STEP_M
            rows = rows[~settled[sky.epoch[rows]]]

    in_runs(solve, sky.epoch)
    position_m[~(settled & (sd_3d_m < MAX_SD_3D_M) & _on_earth(position_m))] = np.nan
    return SinglePointSolution(
        observations,
        epochs,
        sky,
        position_m,
        sd_3d_m,
        tag_s,
        redundancy,
        scatter,
        excluded,
        code_m,
        two_band_share,
        residual_m,
    )


def _step(states: States, epoch: Ints, clock: Ints, code_m: Floats, position_m: Floats, with_tags: bool) -> EpochFit:
    """One step of Gauss and Newton from `position_m` (K, 3). The other arrays have a row for each sighting."""
    count, code_m = len(position_m), code_m + LIGHT_M_S * states.clock_s
    line_m = states.position_m - position_m[epoch]
    clock_s = medians(epoch, code_m - np.sqrt(np.einsum("ij,ij->i", line_m, line_m)), count) / LIGHT_M_S
    range_m, unit = sight(states, -clock_s.clip(-1.0, 1.0), position_m, epoch)

    on_earth = _on_earth(position_m)
    lat_deg, lon_deg, height_m = geodetic(np.where(on_earth[:, None], position_m, EARTH_RADII_M[0]))
    up = axes_at(lat_deg, lon_deg)[epoch, 2]
    sine = np.where(on_earth[epoch], np.einsum("ij,ij->i", unit, up), 1.0).clip(min=0.05)
    zenith_m = ZENITH_DELAY_M * np.exp(-height_m.clip(min=0) / SCALE_HEIGHT_M)
    delay_m = zenith_m[epoch] * 1.001 / np.sqrt(0.002001 + sine**2)  # the mapping of Black and Eisner (1984)

    rate_m_s = np.einsum("ij,ij->i", unit, states.velocity_m_s) if with_tags else None
    design = Design(epoch, count, clock, -unit, rate_m_s=rate_m_s)
    snooping_sd = SNOOPING_SD if on_earth.any() else np.inf
    return fit_epochs(design, code_m - range_m - delay_m, RANGE_ERROR_M / np.sqrt(sine), snooping_sd=snooping_sd)


def receiver_clock_s(sky: Sky, offset_s: Floats, code_m: Floats, position_m: Floats) -> Floats:
    """(K,) how far each time tag is ahead of GPS time, for a receiver at `position_m` (K, 3).

    The tags are `offset_s` (K,) after the times of the sky's states, and `code_m` is by sighting. A microsecond matters
    little: it is under a millimetre of range.
    """
    clock_m = np.full(len(position_m), np.nan)

    def measure(span: slice, rows: slice) -> None:
        epoch, states = sky.epoch[rows] - span.start, sky.states[rows]
        range_m, _ = sight(states, offset_s[span], position_m[span], epoch)
        clock_m[span] = medians(epoch, code_m[rows] + LIGHT_M_S * states.clock_s - range_m, span.stop - span.start)

    in_runs(measure, sky.epoch)
    return fill_from_neighbours(clock_m / LIGHT_M_S)


def _on_earth(position_m: Floats) -> Mask:
    radius_m = np.linalg.norm(position_m, axis=1)
    return (radius_m > EARTH_RADII_M[0]) & (radius_m < EARTH_RADII_M[1])
