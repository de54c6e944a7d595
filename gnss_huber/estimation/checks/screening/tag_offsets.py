"""Time tags that are off by milliseconds or less, which the range rates of up to 800 m/s turn into decimetres."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.observations import Observations
from gnss_huber.core.times import SECOND_NS, time_text
from gnss_huber.estimation.checks.findings import Finding, span_text
from gnss_huber.estimation.checks.screening.editing import retimed
from gnss_huber.estimation.checks.screening.own_solution import Reference, solve_alone
from gnss_huber.estimation.checks.screening.relative_code import RelativeCode
from gnss_huber.estimation.checks.screening.steps import Steps, find_steps, surprise
from gnss_huber.model.differencing.epochs import usual_interval_s

LEAST_STEP_S = 6e-5
FASTEST_DRIFT = 2e-5  # at which the ionosphere seems to move the tags
STEP_SD, FORETOLD_SD = 6.0, 3.0
OFFSET_SD = 5.0
POSITION_PER_TAG_M_S = 400.0  # how far an error of the tags moves a position, on each axis
LISTED = 3


@dataclass(frozen=True)
class TagSteps:
    """One receiver's tags, made to run on as they began."""

    observations: Observations
    levels_s: Floats  # what was added to each part, the first of which is zero
    findings: list[Finding]


def join_tag_steps(steps: Steps, reference: Reference, channels: dict[int, int]) -> TagSteps:
    own, observations = steps.own, steps.own.observations
    jump_s, variance_s2 = np.zeros(len(observations.time_ns)), 0.0
    step_s, sd_s = _tag_steps_s(steps), steps.fit.sd(slice(4, 5)) * steps.scale
    spacing_s = _uneven_s(observations.time_ns, usual_interval_s(observations.time_ns))
    for step in np.flatnonzero(step_s):
        epochs = np.arange(own.epochs[step], own.epochs[step + 1] + 1)
        found = [(epochs[-1], step_s[step], sd_s[step])]
        if len(epochs) > 2:
            close = find_steps(solve_alone(observations, epochs, reference), reference.orbits, channels)
            close_s, close_sd_s = _tag_steps_s(close), close.fit.sd(slice(4, 5)) * close.scale
            found = [(epochs[at + 1], close_s[at], close_sd_s[at]) for at in np.flatnonzero(close_s)]
        for epoch, size_s, size_sd_s in found:
            # A step of the tags alone shows exactly in their spacing.
            uneven_s = spacing_s[epoch - 1]
            exact = abs(size_s - uneven_s) < min(4 * size_sd_s + 0.01 * abs(size_s), abs(size_s) / 2)
            jump_s[epoch], left_s = (uneven_s, 0.0) if exact else _rounded_s(size_s, size_sd_s)
            variance_s2 += left_s**2
    jumps = np.flatnonzero(jump_s)
    if not len(jumps):
        return TagSteps(observations, np.zeros(1), [])
    listed = [f"by {-1000 * jump_s[at]:+.3g} ms at {time_text(observations.time_ns[at])}" for at in jumps[:LISTED]]
    more = f" and {len(jumps) - LISTED} more times" if len(jumps) > LISTED else ""
    warning = (
        f"The time tags of {observations.name} step against its measurements {', '.join(listed)}{more}, as when a "
        "converter puts a clock reset into only one of the two. The tags were corrected."
    )
    mended = retimed(observations, np.round(np.cumsum(jump_s) * SECOND_NS).astype(np.int64))
    finding = Finding(warning, POSITION_PER_TAG_M_S * float(np.sqrt(variance_s2)))
    return TagSteps(mended, np.cumsum(np.r_[0.0, jump_s[jumps]]), [finding])


def align_tags(rover: TagSteps, base: TagSteps, code: RelativeCode) -> tuple[Observations, Observations, list[Finding]]:
    """The rover's and the base's observations with tags that agree.

    After a step, the part that was right may be a later one. The code chooses among the parts, and only where none
    fits is its own estimate used.
    """
    choices_s = np.array([(-ours, -theirs) for ours in rover.levels_s for theirs in base.levels_s])
    relative_s = choices_s[:, 0] - choices_s[:, 1]
    misfit = np.abs(relative_s - code.offset_s) / code.offset_sd_s
    best = int(np.argmax(misfit**2 < misfit.min() ** 2 + 2.0))  # the earliest, unless another is clearly better
    shifts_s, findings = choices_s[best], []
    if misfit[best] > OFFSET_SD:
        offset_s, left_s = _rounded_s(code.offset_s - relative_s[best], code.offset_sd_s)
        # Only their difference shows. The base is to blame if that brings its tags nearer to whole seconds.
        at_base = _roughness_s(base.observations, -offset_s) < _roughness_s(base.observations, 0.0) - abs(offset_s) / 2
        shifts_s = shifts_s + ((0.0, -offset_s) if at_base else (offset_s, 0.0))
        one, other = (base.observations, rover.observations) if at_base else (rover.observations, base.observations)
        warning = (
            f"The time tags of {one.name} {span_text(one.time_ns)} are {1000 * abs(offset_s):.3g} ms "
            f"{'early' if (offset_s > 0) != at_base else 'late'} against those of {other.name}, as the satellites' "
            "motion shows. They were corrected. Check how the converter treats the receiver's clock."
        )
        findings.append(Finding(warning, POSITION_PER_TAG_M_S * left_s))
    elif (rival_s := np.abs(relative_s - relative_s[best])[misfit**2 < misfit[best] ** 2 + 9].max()) > LEAST_STEP_S:
        warning = (
            f"The code of {rover.observations.name} and {base.observations.name} cannot tell whether the time tags "
            "were right before their step or after it, so the standard deviations allow for both."
        )
        findings.append(Finding(warning, POSITION_PER_TAG_M_S * rival_s / 2))
    shifted = [
        retimed(each, np.full(len(each.time_ns), round(shift_s * SECOND_NS))) if shift_s else each
        for each, shift_s in zip((rover.observations, base.observations), shifts_s, strict=True)
    ]
    return shifted[0], shifted[1], findings


def _tag_steps_s(steps: Steps) -> Floats:
    """Those that are significant, and that no slip of one or two satellites would explain. The others are zero."""
    step_s, size = surprise(steps.fit.value[:, 4:], steps.fit.covariance[:, 4:, 4:], steps, FASTEST_DRIFT)
    stepped = (np.abs(step_s[:, 0]) > LEAST_STEP_S) & (size > STEP_SD)
    if stepped.any():
        changes = steps.changes.of(stepped)
        without = changes.fit(slice(4), most=2 if np.bincount(changes.step).min() > 9 else 1)
        stepped[stepped] = without.scatter > 1.5 * steps.scale[stepped]
    # With few satellites a step hardly stands out, but one of just the size that the tags' spacing shows is no chance.
    uneven_s = _uneven_s(steps.own.time_ns, usual_interval_s(steps.own.observations.time_ns))
    foretold = (np.abs(uneven_s) > LEAST_STEP_S) & (np.abs(step_s[:, 0] - uneven_s) < np.abs(uneven_s) / 3)
    return step_s[:, 0] * (stepped | (foretold & (size > FORETOLD_SD)))


def _uneven_s(time_ns: Ints, interval_s: float) -> Floats:
    """What each tag needs added to lie whole intervals after the one before."""
    lapse_s = np.diff(time_ns) / SECOND_NS
    return np.round(lapse_s / interval_s) * interval_s - lapse_s if interval_s else lapse_s


def _rounded_s(value_s: float, sd_s: float) -> tuple[float, float]:
    """Clocks are reset by whole milliseconds. Also the standard deviation of the error that is left."""
    whole_s = round(value_s, 3)
    if whole_s and abs(value_s - whole_s) < 3 * sd_s and sd_s < 1e-4:
        return whole_s, 0.0
    if whole_s and abs(value_s - whole_s) < 2 * sd_s:
        return whole_s, float(np.hypot(sd_s, value_s - whole_s))
    return value_s, sd_s


def _roughness_s(observations: Observations, shift_s: float) -> float:
    part_s = (observations.time_ns % SECOND_NS) / SECOND_NS + shift_s
    return float(np.median(np.abs(part_s - np.round(part_s))))
