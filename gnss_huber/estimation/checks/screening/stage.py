"""The witnesses in their order: each may take for granted what those before it have mended."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gnss_huber._runtime.cores import side_by_side
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS, satellite_number
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.checks.findings import Finding
from gnss_huber.estimation.checks.requirements import require_code, require_common_systems
from gnss_huber.estimation.checks.screening.base_motion import keep_base_at_rest
from gnss_huber.estimation.checks.screening.base_place import judge_base_position, judge_roles
from gnss_huber.estimation.checks.screening.carriers import screen_carriers
from gnss_huber.estimation.checks.screening.lock_flags import screen_lock_flags
from gnss_huber.estimation.checks.screening.own_solution import OwnSolution, Reference, sample, solve_alone, within
from gnss_huber.estimation.checks.screening.relative_code import RelativeCode, relative_code
from gnss_huber.estimation.checks.screening.satellites import drop_wrong_orbits, drop_wrong_satellites, refuted_files
from gnss_huber.estimation.checks.screening.steps import Steps, find_steps
from gnss_huber.estimation.checks.screening.tag_offsets import TagSteps, align_tags, join_tag_steps
from gnss_huber.estimation.checks.screening.time_scale import (
    drop_stale_epochs,
    mend_time_scale,
    require_fit,
    require_one_week,
)
from gnss_huber.estimation.checks.typing_slips import ToGrid
from gnss_huber.model.differencing.epochs import usual_interval_s

ROLES = ("rover", "base")


@dataclass(frozen=True)
class Screened:
    data: BaselineData  # repaired
    findings: tuple[Finding, ...]
    code: RelativeCode  # to hold the result against


def screen(data: BaselineData, to_grid: ToGrid | None = None) -> Screened:
    witnesses = _Witnesses(data)
    witnesses.hear_on_signals()
    witnesses.hear_on_time_scales()
    witnesses.hear_on_satellites()
    witnesses.hear_on_steps()
    witnesses.hear_on_base_position(data, to_grid)
    repaired = replace(data, rover=witnesses.rover, base=witnesses.base, orbits=witnesses.reference.orbits)
    return Screened(repaired, tuple(dict.fromkeys(witnesses.findings)), witnesses.code())


class _Witnesses:
    """The inputs as mended so far. A receiver's own solution is made anew only after a repair."""

    def __init__(self, data: BaselineData) -> None:
        self.rover, self.base, self.settings = data.rover, data.base, data.settings
        self.findings = refuted_files(data.orbits)
        self.systems = require_common_systems(data.rover, data.base, data.settings)
        self.channels = data.base.glonass_channels | data.rover.glonass_channels | data.orbits.glonass_channels
        said = data.base.header_xyz_m if data.base_xyz_m is None else data.base_xyz_m
        self.said_m = None if said is None else np.asarray(said, dtype=float)
        number = np.arange(SATELLITE_LIMIT)
        wanted = np.isin(number // 100, [SYSTEMS.index(system) for system in self.systems])
        wanted[[satellite_number(name) for name in data.settings.exclude]] = False
        self.reference = Reference(data.orbits, wanted, np.zeros(3) if self.said_m is None else self.said_m)
        self._solved: dict[str, tuple[Reference, OwnSolution]] = {}
        self._code: tuple[OwnSolution, OwnSolution, RelativeCode] | None = None

    def hear_on_signals(self) -> None:
        def mended(observations: Observations) -> tuple[Observations, list[Finding]]:
            require_code(observations, self.systems)
            observations, stale = drop_stale_epochs(observations)
            observations, unsound = screen_carriers(observations, self.systems, self.channels)
            return observations, stale + unsound

        rover, base = side_by_side(partial(mended, self.rover), partial(mended, self.base))
        self._take("rover", *rover)
        self._take("base", *base)

    def hear_on_time_scales(self) -> None:
        firsts_ns = self.rover.time_ns[0], self.base.time_ns[0]
        own, _ = side_by_side(*(partial(self.own, role) for role in ROLES))
        self._take("rover", *mend_time_scale(own, self.reference))
        if self.rover is not own.observations:  # it needs another span of the base
            del self._solved["base"]
        own, needed_ns = self.own("base"), self.own("rover").time_ns
        if np.ptp(own.time_ns) < 0.9 * np.ptp(needed_ns) < np.ptp(self.base.time_ns):  # the rest may be dated wrongly
            own = solve_alone(self.base, sample(self.base), self.reference)
        self._take("base", *mend_time_scale(own, self.reference))
        shifts_ns = [int(self.rover.time_ns[0] - firsts_ns[0]), int(self.base.time_ns[0] - firsts_ns[1])]
        require_one_week(self.rover, self.base, shifts_ns)

    def hear_on_satellites(self) -> None:
        named: dict[int, Finding] = {}
        for wholly in (False, False, True):  # the record that takes a wrong one's place may be wrong too
            orbits, findings = drop_wrong_orbits(self.own("rover"), self.own("base"), self.reference.orbits, wholly)
            if not findings:
                break
            self.reference, named = replace(self.reference, orbits=orbits), findings | named
        self.findings += named.values()
        for role in ROLES:
            self._take(role, *drop_wrong_satellites(self.own(role), self.reference.orbits))
            require_fit(self.own(role))
            self._take(role, *screen_lock_flags(self.own(role), self.reference, self.channels))

    def hear_on_steps(self) -> None:
        def joined(role: str) -> tuple[Steps, TagSteps]:
            steps = find_steps(self.own(role), self.reference.orbits, self.channels)
            return steps, join_tag_steps(steps, self.reference, self.channels)

        (_, rover), (steps, base) = side_by_side(*(partial(joined, role) for role in ROLES))
        self._take("rover", rover.observations, rover.findings)
        self._take("base", base.observations, base.findings)
        if base.findings:
            steps = find_steps(self.own("base"), self.reference.orbits, self.channels)
        # The relative code is made meanwhile, and made anew only if the base moved.
        heard: list[Any] = side_by_side(partial(keep_base_at_rest, steps, self.said_m), self.code)
        self._take("base", *heard[0])
        self.rover, self.base, findings = align_tags(rover, replace(base, observations=self.base), self.code())
        self.findings += findings

    def hear_on_base_position(self, data: BaselineData, to_grid: ToGrid | None) -> None:
        if self.said_m is None:
            return
        if data.base_xyz_m is not None:
            self.findings += judge_roles(self.own("rover"), self.own("base"), self.said_m)
        self.findings += judge_base_position(self.own("base"), self.said_m, data, to_grid)

    def own(self, role: str) -> OwnSolution:
        """Over the span that the job needs."""
        observations = getattr(self, role)
        reference, own = self._solved.get(role, (None, None))
        if own is None or own.observations is not observations or reference is not self.reference:
            first_ns, last_ns = self.settings.start_ns, self.settings.end_ns
            if role == "base":
                margin_ns = round(min(usual_interval_s(observations.time_ns), 120) * 0.99 * SECOND_NS)
                needed_ns = self.rover.time_ns[within(self.rover, first_ns, last_ns)[[0, -1]]]
                first_ns, last_ns = int(needed_ns[0]) - margin_ns, int(needed_ns[1]) + margin_ns
            own = solve_alone(observations, sample(observations, first_ns, last_ns), self.reference)
            self._solved[role] = self.reference, own
        return own

    def code(self) -> RelativeCode:
        rover, base = self.own("rover"), self.own("base")
        if self._code is None or self._code[0] is not rover or self._code[1] is not base:
            self._code = rover, base, relative_code(rover, base)
        return self._code[2]

    def _take(self, role: str, observations: Observations, findings: list[Finding]) -> None:
        setattr(self, role, observations)
        self.findings += findings
