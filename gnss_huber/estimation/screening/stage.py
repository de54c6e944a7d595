"""The checks in their order, and the one step that applies what they find."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from gnss_huber.core.findings import Finding
from gnss_huber.estimation.baseline_data import ROLES, BaselineData
from gnss_huber.estimation.screening.base_motion import check_base_motion
from gnss_huber.estimation.screening.base_position import BasePosition, check_roles, place_base
from gnss_huber.estimation.screening.carriers import check_carriers, check_lock_flags, with_standard_doppler
from gnss_huber.estimation.screening.clock_jumps import check_clock_jumps
from gnss_huber.estimation.screening.repairs import ExtraError, Fault
from gnss_huber.estimation.screening.requirements import require_code, require_common_systems, require_orbits
from gnss_huber.estimation.screening.samples import Samples
from gnss_huber.estimation.screening.satellites import check_orbits, check_precise_orbits, check_satellite_numbers
from gnss_huber.estimation.screening.sent_positions import check_sent_positions
from gnss_huber.estimation.screening.time_scale import (
    check_stale_epochs,
    check_time_scale,
    require_fit,
    require_one_week,
)
from gnss_huber.model.differencing.epochs import Epochs, choose_epochs

Check = Callable[[Samples], list[Fault]]


def _each_end(*checks: Callable[..., list[Fault]]) -> list[Check]:
    return [partial(check, role=role) for check in checks for role in ROLES]


# Each may take for granted what those before it have mended.
CHECKS_OF_DATES: list[Check] = [
    check_precise_orbits,
    *_each_end(require_code, check_carriers, check_stale_epochs, check_time_scale),
]
CHECKS_OF_RANGES: list[Check] = [
    check_orbits,
    *_each_end(check_satellite_numbers, require_fit, check_lock_flags),
    check_clock_jumps,
]
CHECKS_OF_A_BASE_AT_REST: list[Check] = [check_sent_positions, check_base_motion, check_roles]


@dataclass(frozen=True)
class Screened:
    data: BaselineData  # repaired, unless the user wants no repairs
    epochs: Epochs
    base: BasePosition
    findings: tuple[Finding, ...]
    repairs: tuple[Finding, ...]  # those of the findings that were acted on
    extra_errors: tuple[ExtraError, ...]


def screen(data: BaselineData) -> Screened:
    require_common_systems(data)
    data = replace(data, rover=with_standard_doppler(data.rover))
    dated, faults = _run(CHECKS_OF_DATES, Samples(data))
    require_one_week(data, dated.data)
    samples, more = _run(CHECKS_OF_RANGES + ([] if data.settings.moving_base else CHECKS_OF_A_BASE_AT_REST), dated)
    faults += more

    made = [each for each in faults if each.repair and (data.settings.repairs or each.repair.is_exclusion)]
    data = samples.data if data.settings.repairs else _repaired(data, made)
    epochs = choose_epochs(data.rover, data.base, data.settings)
    require_orbits(data, epochs)
    base, about_base = place_base(samples)
    findings = [fault.worded(fault in made) for fault in faults]
    repairs = [fault.worded(True) for fault in made if fault.repair and not fault.repair.is_exclusion]
    errors = [fault.repaired if fault in made else fault.unrepaired for fault in faults]
    return Screened(data, epochs, base, (*findings, *about_base), tuple(repairs), tuple(errors))


def _run(checks: list[Check], samples: Samples) -> tuple[Samples, list[Fault]]:
    """Whatever the user chose, later checks see repaired copies, or one fault would be named as many."""
    faults: list[Fault] = []
    for check in checks:
        found = check(samples)
        if any(fault.repair for fault in found):
            samples = Samples(_repaired(samples.data, found))
        faults += found
    return samples, faults


def _repaired(data: BaselineData, faults: list[Fault]) -> BaselineData:
    for repair in (fault.repair for fault in faults if fault.repair):
        data = replace(data, **{repair.target: repair.edit(getattr(data, repair.target))})
    return data
