"""One receiver's own code solution at a sample of its epochs, which is what most witnesses look at."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.checks.screening.raim import RaimFit, clock_columns, fit_excluding
from gnss_huber.model.by_label import medians
from gnss_huber.model.differencing.epochs import usual_interval_s
from gnss_huber.model.differencing.lookup import any_code_m
from gnss_huber.model.differencing.single_point import EARTH_RADII_M
from gnss_huber.model.differencing.sky import sightings
from gnss_huber.physics.orbits import Orbits, States, follow, sight

SAMPLE_INTERVAL_S = 10.0
FEWEST_SAMPLES = 60
UNEVEN_S = 5e-5
JOLT_M = 20.0
MOST_EVENTFUL = 2000
CODE_SD_M = 5.0  # at the zenith, with the ionosphere and the broadcast errors
FAULTY_SD = 10.0
SOUND_SD = 8.0  # reflections between towers stay under this scatter
SETTLED_M = 100.0  # a step of this length is linear to a quarter of a millimetre
ROUNDS = 10


@dataclass(frozen=True)
class Reference:
    """What a receiver's measurements are held against."""

    orbits: Orbits
    wanted: Mask  # by satellite
    start_m: Floats  # (3,) anywhere, though a place near the receiver saves rounds


@dataclass(frozen=True)
class OwnSolution:
    """K sampled epochs, and n sightings that have code and an orbit, sorted by epoch and satellite."""

    observations: Observations
    epochs: Ints  # (K,) index into the receiver's
    position_m: Floats  # (K, 3) of the antenna
    clock_s: Floats  # (K,)
    shift_s: Floats  # (K,) what was added to the tags
    settled: Mask  # (K,) the code determines a position on the Earth
    fit: RaimFit  # of the last step. Its first three unknowns are the position, and a fitted shift is the last
    epoch: Ints  # (n,) index into `epochs`
    satellite: Ints  # (n,)
    record: Ints  # (n,)
    range_m: Floats  # (n,) computed, with the satellite's clock and the troposphere
    unit: Floats  # (n, 3) towards the satellite
    rate_m_s: Floats  # (n,) of the range, for a receiver at rest
    sine: Floats  # (n,) of the elevation

    @property
    def time_ns(self) -> Ints:
        return self.observations.time_ns[self.epochs]

    @property
    def sound(self) -> Mask:
        """(K,) the code fits the orbits, as far as the satellites can tell."""
        return self.settled & (self.fit.scatter < SOUND_SD)


def within(observations: Observations, first_ns: int | None, last_ns: int | None) -> Ints:
    """The epochs of a span, or of the whole file if the span has none."""
    time_ns = observations.time_ns
    inside = np.flatnonzero((time_ns >= (first_ns or time_ns[0])) & (time_ns <= (last_ns or time_ns[-1])))
    return inside if len(inside) else np.arange(len(time_ns))


def sample(observations: Observations, first_ns: int | None = None, last_ns: int | None = None) -> Ints:
    """Evenly spaced epochs `within` a span, and those at which something happens."""
    time_ns, inside = observations.time_ns, within(observations, first_ns, last_ns)
    interval_s = max(usual_interval_s(time_ns), 1e-3)
    stride = min(round(SAMPLE_INTERVAL_S / interval_s), len(inside) // FEWEST_SAMPLES)
    if stride < 2:
        return inside
    eventful = np.intersect1d(_eventful(observations, interval_s), inside, assume_unique=True)
    return np.unique(np.r_[inside[::stride], inside[-1], eventful[:MOST_EVENTFUL]])


def _eventful(observations: Observations, interval_s: float) -> Ints:
    """The epochs on both sides of a step in the tags, and of a jolt in most satellites' code."""
    lapse_s = np.diff(observations.time_ns) / SECOND_NS
    uneven = np.abs(lapse_s - np.round(lapse_s / interval_s) * interval_s) > UNEVEN_S
    series = max(observations.signals.values(), key=lambda each: np.isfinite(each.code_m).sum())
    column = np.cumsum(np.bincount(series.prn) > 0) - 1
    code_m = np.full((len(observations.time_ns), column[-1] + 1), np.nan)
    code_m[series.epoch, column[series.prn]] = series.code_m
    jolt_m = np.diff(np.diff(code_m, axis=0) / lapse_s[:, None], axis=0) * interval_s
    jolt_m.sort(axis=1)
    seen, rows = np.isfinite(jolt_m).sum(axis=1), np.arange(len(jolt_m))
    jolted = np.flatnonzero(jolt_m[rows, 3 * seen // 4] - jolt_m[rows, seen // 4] > JOLT_M)  # between the quartiles
    return np.unique(np.r_[np.flatnonzero(uneven), np.flatnonzero(uneven) + 1, jolted, jolted + 1, jolted + 2])


def solve_alone(
    observations: Observations, epochs: Ints, reference: Reference, guess_s: Floats | None = None
) -> OwnSolution:
    """Given a first `guess_s` (K,), the error of each time tag is a fifth unknown."""
    count, orbits, timed = len(epochs), reference.orbits, guess_s is not None
    shift_s = np.zeros(count) if guess_s is None else guess_s.astype(float)
    epoch, satellite = sightings(observations, epochs, reference.wanted)
    code_m = any_code_m(observations, epochs[epoch], satellite)

    def shifted_ns() -> Ints:
        return observations.time_ns[epochs] + np.round(shift_s * SECOND_NS).astype(np.int64)

    record = orbits.select(satellite, shifted_ns()[epoch])
    usable = np.flatnonzero((record >= 0) & np.isfinite(code_m))
    epoch, satellite, code_m, record = (column[usable] for column in (epoch, satellite, code_m, record))
    states, clocks = follow(orbits, record, epoch, shifted_ns())[:], clock_columns(satellite)
    position_m = np.tile(reference.start_m, (count, 1))
    line_m = states.position_m - reference.start_m
    distance_m = np.sqrt(np.einsum("ij,ij->i", line_m, line_m))
    common_m = np.nan_to_num(medians(epoch, code_m + LIGHT_M_S * states.clock_s - distance_m, count))
    for round_number in range(1, ROUNDS + 1):
        clock_s = (common_m / LIGHT_M_S).clip(-1.0, 1.0)
        range_m, unit, sine = modelled(states, epoch, clock_s, position_m)
        rate_m_s = np.einsum("ij,ij->i", unit, states.velocity_m_s)
        design = np.column_stack([-unit, clocks, *([rate_m_s] if timed else [])])
        misfit_m = code_m - range_m - common_m[epoch]
        fit = fit_excluding(epoch, count, design, misfit_m, CODE_SD_M / np.sqrt(sine), FAULTY_SD)
        step_m = fit.value[:, :3] * (fit.redundancy >= 0)[:, None]
        nearer_m = np.einsum("ij,ij->i", unit, step_m.take(epoch, 0))
        clock_step_m = np.nan_to_num(medians(epoch, misfit_m + nearer_m, count))
        position_m, common_m = (position_m + step_m).clip(-1e7, 1e7), common_m + clock_step_m
        still = (np.linalg.norm(step_m, axis=1) < SETTLED_M) & (np.abs(clock_step_m) < 10 * SETTLED_M)
        if timed:
            step_s = (fit.value[:, -1] * (fit.redundancy >= 0)).clip(-600, 600)
            shift_s, still = shift_s + step_s, still & (np.abs(step_s) < 0.1)
            states = follow(orbits, record, epoch, shifted_ns())[:]
        if still.all() or (round_number > 2 and still[fit.scatter < SOUND_SD].all() and still.mean() > 0.9):
            break
    range_m -= nearer_m
    radius_m = np.linalg.norm(position_m, axis=1)
    settled = still & (fit.redundancy >= 0) & (radius_m > EARTH_RADII_M[0]) & (radius_m < EARTH_RADII_M[1])
    settled &= (np.bincount(epoch, minlength=count) > 3) & (fit.sd(slice(3)) < 100 * CODE_SD_M)
    by_epoch = (observations, epochs, position_m, clock_s, shift_s, settled, fit)
    return OwnSolution(*by_epoch, epoch, satellite, record, range_m, unit, rate_m_s, sine)


def modelled(states: States, epoch: Ints, clock_s: Floats, antenna_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Range, direction and the sine of the elevation, with a troposphere that is good to a few percent."""
    range_m, unit = sight(states, -clock_s, antenna_m, epoch)
    normal = antenna_m * [1.0, 1.0, 1.00674]  # a² / b² of the ellipsoid
    up = normal / (np.linalg.norm(normal, axis=1, keepdims=True) + 1.0)
    sine = np.einsum("ij,ij->i", unit, up.take(epoch, 0)).clip(min=0.05)
    height_m = np.linalg.norm(antenna_m * [1.0, 1.0, 1.003364], axis=1) - 6_378_137.0  # scaled by a / b to a sphere
    zenith_m = 2.4 * np.exp(-height_m.clip(0, 1e5) / 8000).take(epoch)
    return range_m - LIGHT_M_S * states.clock_s + zenith_m * 1.001 / np.sqrt(0.002001 + sine**2), unit, sine
