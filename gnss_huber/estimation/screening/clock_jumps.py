"""Time tags that are off by milliseconds or less, which the range rates of up to 800 m/s turn into decimetres."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnss_huber._runtime.cores import side_by_side
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS
from gnss_huber.core.times import SECOND_NS, time_text
from gnss_huber.estimation.baseline_data import ROLES
from gnss_huber.estimation.screening.repairs import ExtraError, Fault, Repair, retimed
from gnss_huber.estimation.screening.samples import MIN_TAG_STEP_S, Samples, tag_irregularity_s
from gnss_huber.estimation.screening.steps import FALSE_ALARMS_A_DAY, TAG, confirmed, find_steps, tail_chance
from gnss_huber.model.a_priori_noise import CODE_SD_M, GLONASS_CODE_FACTOR
from gnss_huber.model.differencing.epochs import LONGEST_INTERPOLATION_S, usual_interval_s
from gnss_huber.model.epoch_fit import TAG_UNIT_S, Design, fit_epochs, fit_robustly
from gnss_huber.model.receiver.undifferenced import Undifferenced

POSITION_PER_TAG_M_S = 400.0  # how far an error of the tags moves a position, on each axis
MAX_ROUNDED_SD_S = 1e-4  # clocks are reset by whole milliseconds, which this tells apart by five deviations
OFFSET_FALSE_ALARMS = 1e-5  # of sessions: 5 standard deviations with 50 degrees of freedom, and 16 with 5
REFLECTION_PERIOD_NS = 3600 * SECOND_NS  # over which a satellite's code errs in one way
MIN_CODE_BIAS_M = 0.1  # what no averaging takes from that error


@dataclass(frozen=True)
class _Jumps:
    """Of one receiver's tags against its measurements."""

    size_s: Floats  # (K,) by epoch of the file: what this tag and all later ones need added
    variance_s2: float  # of their sum

    @property
    def levels_s(self) -> Floats:
        """What each part of the file needs added to run on as the first began."""
        return np.cumsum(np.r_[0.0, self.size_s[self.size_s != 0]])


def check_clock_jumps(samples: Samples) -> list[Fault]:
    """The phases show steps of the tags. Only the code shows which part is right, or that all are off alike."""
    data, receivers = samples.data, samples.receivers
    ends, others = {"rover": data.rover, "base": data.base}, {"rover": data.base, "base": data.rover}
    found = side_by_side(*(partial(_find_jumps, receivers[role], others[role], samples) for role in ROLES))
    jumps = dict(zip(ROLES, found, strict=True))
    shifts_s = {role: np.cumsum(jumps[role].size_s) for role in ROLES}
    if any(each.any() for each in shifts_s.values()):
        rover, base = (_shifted(ends[role], shifts_s[role]) for role in ROLES)
        samples = Samples(replace(data, rover=rover, base=base))
    offset_s, offset_sd_s, freedom = _code_offset_s(samples)

    choices_s = np.array([(-ours, -theirs) for ours in jumps["rover"].levels_s for theirs in jumps["base"].levels_s])
    relative_s = choices_s[:, 0] - choices_s[:, 1]
    squares = ((relative_s - offset_s) / offset_sd_s) ** 2
    best = int(np.argmax(squares < squares.min() + 2))  # the earliest, unless another is clearly better
    rival_s = np.abs(relative_s - relative_s[best])[squares < squares[best] + 3**2].max()
    faults = []
    for role, level_s in zip(ROLES, choices_s[best], strict=True):
        if len(at := np.flatnonzero(jumps[role].size_s)):
            times_ns, sizes_ms = ends[role].time_ns[at], -1000 * jumps[role].size_s[at]
            listed = [
                Finding("tag-step", size_ms=ms, at_gpst=time_text(ns))
                for ms, ns in zip(sizes_ms, times_ns, strict=True)
            ]
            undecided = Finding("tag-level-undecided") if rival_s > MIN_TAG_STEP_S else None
            finding = Finding("tag-steps", ends[role].name, times_ns, steps=listed, undecided=undecided)
            left_s = float(np.sqrt(jumps[role].variance_s2 + (rival_s / 2) ** 2))
            faults.append(_retiming(finding, role, shifts_s[role] + level_s, left_s))
    if tail_chance(squares, 1, np.array(freedom))[best] < OFFSET_FALSE_ALARMS:
        faults.append(_offset_fault(ends, *_rounded_s(offset_s - relative_s[best], offset_sd_s)))
    return faults


def _offset_fault(ends: dict[str, Observations], offset_s: float, left_s: float) -> Fault:
    """Only the difference of the tags shows. The base is to blame if that brings its tags nearer to whole seconds."""
    part_s = (ends["base"].time_ns % SECOND_NS) / SECOND_NS
    as_read, as_shifted = (np.median(np.abs(each - np.round(each))) for each in (part_s, part_s - offset_s))
    role, other, shift_s = (
        ("base", "rover", -offset_s) if as_shifted < as_read - abs(offset_s) / 2 else (*ROLES, offset_s)
    )
    name, time_ns, way = ends[role].name, ends[role].time_ns, "early" if shift_s > 0 else "late"
    finding = Finding("tag-offset", name, time_ns, size_s=abs(shift_s), way=way, other=ends[other].name)
    return _retiming(finding, role, np.array([shift_s]), left_s)


def _retiming(finding: Finding, role: str, shift_s: Floats, left_s: float) -> Fault:
    repair = Repair(role, partial(_shifted, shift_s=shift_s), Finding("tags-corrected"))
    errors = (ExtraError(POSITION_PER_TAG_M_S * each_s) for each_s in (np.abs(shift_s).max(), left_s))
    return Fault(finding, repair, *errors)


def _shifted(observations: Observations, shift_s: Floats) -> Observations:
    """`shift_s` is by epoch, or one for all."""
    shift_ns = np.round(shift_s * SECOND_NS).astype(np.int64)
    return retimed(observations, np.broadcast_to(shift_ns, observations.time_ns.shape))


def _find_jumps(receiver: Undifferenced, other: Observations, samples: Samples) -> _Jumps:
    """A step must be a reset by whole milliseconds, or else of just the size that the tags' own spacing shows."""
    observations, steps = receiver.observations, find_steps(receiver, TAG)
    size_s, sd_s = TAG_UNIT_S * steps.size[:, 0], TAG_UNIT_S * steps.sd
    expected_s = tag_irregularity_s(receiver.time_ns, max(usual_interval_s(observations.time_ns), 1e-3))
    expected_s += np.round(np.diff(receiver.clock_s, prepend=receiver.clock_s[0]), 3)
    irregular = np.abs(expected_s) > MIN_TAG_STEP_S
    as_expected = irregular & (
        np.abs(size_s - expected_s) < np.minimum(4 * sd_s + 0.01 * np.abs(size_s), np.abs(expected_s) / 3)
    )
    suspects = as_expected & (steps.chance * irregular.sum() < FALSE_ALARMS_A_DAY)
    reset_s = np.round(size_s, 3)  # of which neither the tags nor the code's clock show anything
    suspects |= steps.significant & (reset_s != 0) & (np.abs(size_s - reset_s) < 3 * sd_s) & (steps.redundancy > 1)

    jump_s, variance_s2 = np.zeros(len(observations.time_ns)), 0.0
    for step in np.flatnonzero(confirmed(steps, suspects, other, samples, as_expected)):
        epochs = np.arange(receiver.epochs[step - 1], receiver.epochs[step] + 1)
        if len(epochs) > 2:
            within = _find_jumps(samples.model(samples.solve(observations, epochs)), other, samples)
            jump_s, variance_s2 = jump_s + within.size_s, variance_s2 + within.variance_s2
        else:
            jump_s[epochs[1]], left_s = (
                (expected_s[step], 0.0) if as_expected[step] else _rounded_s(size_s[step], sd_s[step])
            )
            variance_s2 += left_s**2
    return _Jumps(jump_s, variance_s2)


def _rounded_s(value_s: float, sd_s: float) -> tuple[float, float]:
    """To whole milliseconds if it may be such, and the standard deviation of the error that is left."""
    whole_s = round(value_s, 3)
    if whole_s and abs(value_s - whole_s) < 3 * sd_s and sd_s < MAX_ROUNDED_SD_S:
        return whole_s, 0.0
    if whole_s and abs(value_s - whole_s) < 2 * sd_s:
        return whole_s, float(np.hypot(sd_s, value_s - whole_s))
    return value_s, sd_s


def _code_offset_s(samples: Samples) -> tuple[float, float, float]:
    """What the rover's tags need added to agree with the base's, its standard deviation and degrees of freedom.

    The differences of the two receivers' code residuals are regressed on the part of the range rates that no position
    or clock explains.
    """
    ours, theirs = _common_sightings(samples)
    rover, base, receiver = samples.solutions["rover"], samples.solutions["base"], samples.receivers["rover"]
    epoch, satellite, slope = rover.sky.epoch[ours], rover.sky.satellite[ours], receiver.view.slope[ours]
    y_m = rover.residual_m[ours] - base.residual_m[theirs]
    rate_m_s = -np.einsum("ij,ij->i", slope, rover.sky.states[ours].velocity_m_s)
    sd_m = CODE_SD_M / np.sqrt(np.sin(receiver.view.elevation_rad[ours]))
    sd_m[satellite // 100 == SYSTEMS.index("R")] *= GLONASS_CODE_FACTOR
    design = Design(epoch, receiver.count, satellite // 100, slope)
    weight = fit_robustly(replace(design, rate_m_s=rate_m_s), y_m, 4 * sd_m).weight.clip(min=1e-12) / sd_m**2
    residual_m, rate_m_s = (fit_epochs(design, each, weight**-0.5).residual_m for each in (y_m, rate_m_s))

    # Reflections last, so a satellite's epochs in one period count as one observation.
    period = ((rover.time_ns - rover.time_ns[0]) // REFLECTION_PERIOD_NS)[epoch]
    cells, cell = np.unique(period * SATELLITE_LIMIT + satellite, return_inverse=True)
    total = np.bincount(cell, weight)
    effective = float(total.sum() ** 2 / (total @ total + 1e-300))  # Kish's sample size: glimpses add little
    freedom = effective - 1 - 3 * len(np.unique(period)) - len(np.unique(cells // 100))
    if freedom < 0.5:
        return 0.0, np.inf, 1.0
    residual_m, rate_m_s = (np.bincount(cell, weight * each) / total for each in (residual_m, rate_m_s))
    weight = effective * total / total.sum()
    information = float(weight @ rate_m_s**2) + 1e-9
    offset_s = float(weight @ (rate_m_s * residual_m)) / information
    # Two more satellites at the nominal noise keep a lucky few from looking precise.
    squares_m2 = weight @ (residual_m - offset_s * rate_m_s) ** 2 + 2 * (CODE_SD_M / 2) ** 2
    cell_sd_m = max(float(np.sqrt(squares_m2 / (freedom + 2))), MIN_CODE_BIAS_M)
    return offset_s, float(cell_sd_m / np.sqrt(information)), freedom + 2


def _common_sightings(samples: Samples) -> tuple[Ints, Ints]:
    """The rover's, and the base's at its nearest sample. What is left of a range changes slowly."""
    rover, base = samples.solutions["rover"], samples.solutions["base"]
    nearest = np.searchsorted(base.time_ns[:-1] + np.diff(base.time_ns) // 2, rover.time_ns)
    served = np.abs(base.time_ns[nearest] - rover.time_ns) < LONGEST_INTERPOLATION_S / 2 * SECOND_NS
    row = np.full((len(base.epochs), SATELLITE_LIMIT), -1, dtype=np.int32)
    row[base.sky.epoch, base.sky.satellite] = np.where(np.isfinite(base.code_m), np.arange(len(base.code_m)), -1)
    theirs = row[nearest[rover.sky.epoch], rover.sky.satellite]
    usable = samples.receivers["rover"].visible & np.isfinite(rover.code_m) & (theirs >= 0)
    ours = np.flatnonzero(usable & (served & rover.sound & base.sound[nearest])[rover.sky.epoch])
    ours = ours[base.sky.record[theirs[ours]] == rover.sky.record[ours]]
    return ours, theirs[ours]
