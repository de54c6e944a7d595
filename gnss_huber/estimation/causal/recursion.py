"""One step of the recursion: from a rover's epoch and the base's newest values to a position."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.frames import geodetic
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.baseline_data import are_alike, held_marker_m
from gnss_huber.estimation.causal.arcs import UNKNOWN_M2, ArcFollower, Guess, LiveArcs, reduce_rows
from gnss_huber.estimation.causal.block import Block, Key, is_current
from gnss_huber.estimation.causal.holding import Conditioned, HeldIntegers, Phases
from gnss_huber.estimation.causal.motion import Motion
from gnss_huber.estimation.causal.noise import RunningNoise
from gnss_huber.estimation.causal.pairing import Differences, Pairing
from gnss_huber.estimation.causal.receiver import ReceiverEpoch
from gnss_huber.estimation.concluding.status import systematic_m2
from gnss_huber.estimation.fixing.ambiguity_groups import group_arcs
from gnss_huber.estimation.fixing.arc_errors import SYSTEMATIC_FLOOR_M, SYSTEMATIC_SHARE
from gnss_huber.estimation.preparing.antennas import AntennaUncertainty, judge_antennas
from gnss_huber.estimation.preparing.stage import HELD_M
from gnss_huber.estimation.preparing.trial_fits import GROSS_SD
from gnss_huber.estimation.solving.passes import biweight
from gnss_huber.estimation.solving.trajectory import MAX_FIXED_SD_M
from gnss_huber.model import slips
from gnss_huber.model.a_priori_noise import PHASE_SD_M, horizon_share
from gnss_huber.model.design.delays import delay_priors_m
from gnss_huber.model.design.session_parameters import CHANNEL_BIAS_M, POSITION_PRIOR_M
from gnss_huber.model.epoch_fit import Design, fit_robustly, precision_m2, sd_3d_m
from gnss_huber.model.linearise import LARGEST_PDOP
from gnss_huber.model.motion.links import LONGEST_BLIND_S, LONGEST_BRIDGE_S, WEAK_STEP_M
from gnss_huber.model.occupations import MOVING
from gnss_huber.model.stochastic.correlation import CODE_FACTOR, MIN_CORRELATION_TIME_S
from gnss_huber.model.stochastic.variance_components import MIN_RESIDUAL_SD_RATIO
from gnss_huber.model.stochastic.weights import DROPPED_SHARE, MAX_WEAKNESS_DB, VARIANCE_INFLATION
from gnss_huber.settings import Settings
from gnss_huber.solver.window import Window

WINDOW, TOLERANCE = 4, 0.3
FIRST_LAPSE_S = 1.0  # stands in for the interval, which the first epoch cannot know
DATUM_M = 1.0  # the prior of the first ambiguity of a group. Nothing else tells it, so its size moves no position
PRIOR_EVERY_S = 10.0
LONG_CODE_SHARE = 1.0
CODE_PER_DB = 0.0
LINK_VARIANCE = 1.0
LEAST_PHASE = 0.5
CORR_S = MIN_CORRELATION_TIME_S


@dataclass(frozen=True)
class Weighed:
    """An epoch's rows with what the fit made of them."""

    rows: Differences
    arcs: LiveArcs  # of those that are phases
    sd_m: Floats
    residual_m: Floats
    normalised: Floats  # each residual over its own standard deviation
    weight: Floats  # the share of its weight that each row kept


@dataclass(frozen=True)
class Solved:
    status: str  # empty if the epoch has no position
    xyz_m: Floats  # (3,)
    covariance_m2: Floats  # (3, 3)
    float_m: Floats  # (3,) without the integers
    float_covariance_m2: Floats
    weighed: Weighed
    iterations: int


@dataclass(frozen=True)
class _Place:
    """Where the rover was at an epoch. Its entries of γ are offsets from the anchor."""

    keys: list[Key]
    anchor_m: Floats
    point: int
    xyz_m: Floats


class Recursion:
    """Errors are correlated over minutes, so in the window an epoch weighs only its share of that time.

    That is right for the mean of many epochs, but not for the newest alone. So for the covariance, and with it for
    the integers, the newest epoch counts once more in full, as the end of an autoregression does.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.c = settings, np.inf if settings.loss == "ls" else settings.huber_c
        self.pairing, self.motion = Pairing(settings.elevation_mask_deg), Motion(settings.elevation_mask_deg)
        self.noise, self.arcs, self.integers = RunningNoise(), ArcFollower(), HeldIntegers()
        self.window = Window(WINDOW, TOLERANCE)
        self.time_ns: int | None = None
        self.priors_m: dict[str, float] = {}
        self._place: _Place | None = None
        self._base_m: list[float] = []
        self._power_failures = 0
        self._alike = False
        self._bridged = np.inf  # the share of the longest bridge that is used up
        self._antennas, self._judged = AntennaUncertainty(0.0, 0.0, ()), tuple[object, ...]()

    def step(self, rover: ReceiverEpoch, point: int) -> Solved | None:
        """`point` numbers the occupation, or is MOVING. There is no answer before the base's first epoch."""
        lapse_s = FIRST_LAPSE_S if self.time_ns is None else (rover.time_ns - self.time_ns) / SECOND_NS
        self.time_ns = rover.time_ns
        rows, odometry = self.pairing.difference(rover), self.motion.step(rover, lapse_s)
        if not (base := self.pairing.base):
            return None
        broken_by = self._notice_changes(rover, base, lapse_s)
        slope, elevation_rad = rover.view.slope[rows.sighting], rover.view.elevation_rad[rows.sighting]
        nominal_m, weak_db = self.noise.nominal_sd_m(rows, elevation_rad, lapse_s)
        nominal_m *= np.exp(CODE_PER_DB * weak_db.clip(max=MAX_WEAKNESS_DB) * ~rows.is_phase)
        by_code, kept = self._fit_code(rows, slope, nominal_m, lapse_s)
        sd_m, phase = self.noise.sd_m(rows, nominal_m), rows.is_phase

        before, still = self._place, self._place is not None and self._place.point == point != MOVING
        expected = by_code
        if before:
            step_m, step_m2 = (np.zeros(3), np.zeros((3, 3))) if still else odometry
            expected = Guess(before.xyz_m + step_m - rover.marker_m, step_m2)
        phases = rows.take(phase)
        arcs, by_phase = self.arcs.follow(phases, slope[phase], sd_m[phase], expected, lapse_s, broken_by)
        stepped = sd_3d_m(by_phase.covariance_m2[None])[0] <= WEAK_STEP_M
        start_m = (expected if still else by_phase if stepped else by_code).shift_m
        if before and by_code.covariance_m2 is UNKNOWN_M2 and not stepped:
            start_m = expected.shift_m
        place = before if before and still else self._new_place(rover, point, rover.marker_m + start_m)

        block = Block(rows, self.window.keys)
        for axis, key in enumerate(place.keys):
            block.add_parameter(key, slope[:, axis], POSITION_PRIOR_M if self._held_m is None else HELD_M)
        linked = (
            before is not None and not still and not stepped and self.settings.bridges and lapse_s <= LONGEST_BLIND_S
        )
        if before and linked:
            self._link(block, before, place, *odometry)
        arcs, y_m = reduce_rows(rows, arcs, rows.misfit_m - slope @ (place.anchor_m - rover.marker_m))
        columns = self._add_ambiguities(block, arcs)
        self.priors_m = self._priors_m(rover, base, place.anchor_m)
        block.add_priors(self.priors_m, rover, self.pairing.groups)

        kept *= horizon_share(elevation_rad)
        share = 1 / (np.hypot(1, CORR_S / lapse_s) * np.where(phase, 1.0, CODE_FACTOR))
        root = np.sqrt(share * kept)
        c = self.c * np.column_stack([np.ones(len(root)), np.where(phase, 1.0, LONG_CODE_SHARE)])
        session, Z = block.session(y_m, root / sd_m, root[:, None] * c)
        keys = list(block.column)
        self.window.end(
            [key for key in self.window.keys if key not in block.column and not is_current(key, rover.time_ns)]
        )
        update = self.window.update(session, keys)
        gamma, residual_m = self.window.values(keys), update.residuals[: len(y_m)]
        weight = 1 / (np.abs(residual_m) / sd_m / np.where(residual_m > 0, c[:, 1], c[:, 0])).clip(min=1)
        again = np.zeros(len(session.y))
        again[: len(y_m)] = weight * (1 / (share * np.where(phase, 1.0, CODE_FACTOR)) - 1)
        covariance = self.window.covariance(keys if self.settings.fix else place.keys, again)

        self._place = place = replace(place, xyz_m=place.anchor_m + gamma[:3])
        self.arcs.remember(phases, arcs, slope[phase], sd_m[phase], place.xyz_m - rover.marker_m)
        if before and stepped and not self.motion.known:
            self.motion.take_step(rover.marker_m + by_phase.shift_m - before.xyz_m, by_phase.covariance_m2, lapse_s)
        ratio = np.ones(len(y_m))
        ratio[phase] = np.sqrt(
            (1 - 1 / arcs.length) * max(1 - (3 + len(set(phases.group))) / max(len(phases.group), 1), 0)
        )
        testable = phase & (ratio > MIN_RESIDUAL_SD_RATIO) & (rows.age_s < 1.5)
        self.noise.phase.add(rows.group[testable], residual_m[testable] / (nominal_m * ratio)[testable], lapse_s)
        self.noise.phase.factor.clip(min=LEAST_PHASE, out=self.noise.phase.factor)

        fixed = None
        if self.settings.fix:
            groups = group_arcs(self.pairing.groups, phases.group, phases.satellite, self.pairing.beidou_3, self._alike)
            systematic = (SYSTEMATIC_FLOOR_M * nominal_m / PHASE_SD_M) ** 2 + (SYSTEMATIC_SHARE * sd_m) ** 2
            floats = Phases(
                arcs.number,
                groups.of_arc,
                columns,
                phases.wavelength_m,
                phases.half_cycle,
                groups.unproven,
                residual_m[phase],
                (sd_m / np.sqrt(weight))[phase],
                systematic[phase],
                Z[phase],
            )
            fixed = self.integers.update(floats, gamma, covariance, lapse_s)
        float_m2 = VARIANCE_INFLATION * covariance[:3, :3]
        status = self._status(rows, slope, by_code, fixed, linked, point, lapse_s)
        xyz_m, covariance_m2 = place.xyz_m, float_m2
        if fixed:
            xyz_m, covariance_m2 = place.anchor_m + fixed.gamma[:3], fixed.covariance[:3, :3]
            residual_m[np.flatnonzero(phase)[fixed.held]] = fixed.residual_m[fixed.held]
            ratio[np.flatnonzero(phase)[fixed.held]] = 1.0
        precise = float(rover.orbits.is_precise(rover.signals.record).mean()) if len(y_m) else 0.0
        phase_sd_m = PHASE_SD_M * self.noise.phase.overall
        lasting_m2 = systematic_m2(xyz_m[None], base.marker_m, phase_sd_m, precise, self._antennas.height_sd_m)[0]
        weighed = Weighed(
            rows, arcs, sd_m, residual_m, residual_m / (sd_m * ratio.clip(min=MIN_RESIDUAL_SD_RATIO)), weight
        )
        return Solved(status, xyz_m, covariance_m2 + lasting_m2, place.xyz_m, float_m2, weighed, update.iterations)

    @property
    def _held_m(self) -> Floats | None:
        return held_marker_m(self.settings)

    def _notice_changes(self, rover: ReceiverEpoch, base: ReceiverEpoch, lapse_s: float) -> int:
        """Why all arcs end at this epoch, if they do. With a new base, so does all else that the window knows."""
        ends = rover.observations, base.observations
        if self._judged != (judged := tuple((each.setups, each.receiver) for each in ends)):
            self._judged, self._alike = judged, are_alike(*ends)
            self._antennas = judge_antennas(
                {"rover": (ends[0], rover.station), "base": (ends[1], base.station)}, (), False
            )
        moved, failed = self._base_m != base.marker_m.tolist(), self._power_failures != self.pairing.power_failures
        self._base_m, self._power_failures = base.marker_m.tolist(), self.pairing.power_failures
        if moved:
            self.window, self._place, self._bridged = Window(WINDOW, TOLERANCE), None, np.inf
        return (
            slips.POWER_FAILURE if failed else slips.GAP if moved or lapse_s > slips.LONGEST_PAUSE_S else slips.UNBROKEN
        )

    def _fit_code(self, rows: Differences, slope: Floats, nominal_m: Floats, lapse_s: float) -> tuple[Guess, Floats]:
        """The epoch's code by itself tells the code's noise level, and the share of its weight that each row gets."""
        code, kept = np.flatnonzero(~rows.is_phase), np.ones(len(nominal_m))
        design = Design(np.zeros(len(code), np.int32), 1, rows.group[code], slope[code])
        if not _gives_position(design):
            return Guess(np.zeros(3), UNKNOWN_M2), kept
        fit = fit_robustly(design, rows.misfit_m[code], self.noise.sd_m(rows, nominal_m)[code])
        ratio = np.sqrt((1 - fit.leverage).clip(min=0))
        testable = ratio > MIN_RESIDUAL_SD_RATIO
        self.noise.code.add(
            rows.group[code[testable]], fit.residual_m[testable] / (nominal_m[code] * ratio)[testable], lapse_s
        )
        normalised = fit.residual_m / self.noise.sd_m(rows, nominal_m)[code]
        if self.settings.loss == "redescending":
            kept[code] = biweight(normalised)
        kept[code[np.abs(normalised) > max(GROSS_SD, 2 * self.c)]] = DROPPED_SHARE
        return Guess(fit.shift_m[0], fit.covariance_m2[0]), kept

    def _new_place(self, rover: ReceiverEpoch, point: int, near_m: Floats) -> _Place:
        anchor_m = near_m if self._held_m is None else self._held_m
        return _Place([("position", rover.time_ns, axis) for axis in range(3)], anchor_m, point, anchor_m)

    def _link(self, block: Block, before: _Place, place: _Place, step_m: Floats, covariance_m2: Floats) -> None:
        whitening = np.linalg.inv(np.linalg.cholesky(LINK_VARIANCE * covariance_m2))
        for row, value in zip(whitening, whitening @ (step_m - place.anchor_m + before.anchor_m), strict=True):
            block.add_prior(dict(zip(place.keys + before.keys, [*row, *-row], strict=True)), value, self.c)

    def _add_ambiguities(self, block: Block, arcs: LiveArcs) -> Ints:
        """Give their columns. A group in which no arc goes on gets a datum."""
        phase, keys = np.flatnonzero(block.rows.is_phase), [("arc", number) for number in arcs.number.tolist()]
        columns, group = block.columns(keys), block.rows.group[phase]
        block.observe(phase, columns, np.ones(len(phase)))
        for index in set(group.tolist()) - set(group[arcs.reason == slips.UNBROKEN].tolist()):
            block.add_prior({keys[int(group.searchsorted(index))]: 1 / DATUM_M})
        return columns

    def _priors_m(self, rover: ReceiverEpoch, base: ReceiverEpoch, marker_m: Floats) -> dict[str, float]:
        length_m, rise_m = np.linalg.norm(marker_m - base.marker_m), np.ptp(geodetic([marker_m, base.marker_m])[2])
        precise = float(rover.orbits.is_precise(rover.signals.record).sum() / max(len(rover.signals.record), 1))
        priors_m = delay_priors_m(float(length_m), float(rise_m), precise)
        if self._antennas.band_offset_sd_m:
            priors_m["band offset"] = self._antennas.band_offset_sd_m
        if self.settings.fix and not self._alike:
            priors_m["channel bias"] = CHANNEL_BIAS_M
        return priors_m

    def _status(
        self,
        rows: Differences,
        slope: Floats,
        by_code: Guess,
        fixed: Conditioned | None,
        linked: bool,
        point: int,
        lapse_s: float,
    ) -> str:
        phase = rows.is_phase
        if by_code.covariance_m2 is UNKNOWN_M2 and point == MOVING:
            self._bridged += (
                lapse_s / (LONGEST_BRIDGE_S if self.motion.known else LONGEST_BLIND_S) if linked else np.inf
            )
            return "bridged" if self._bridged <= 1 else ""
        self._bridged = 0.0
        if fixed and sd_3d_m(fixed.covariance[None, :3, :3])[0] <= MAX_FIXED_SD_M:
            return "fixed"
        return (
            "float"
            if _gives_position(Design(np.zeros(phase.sum(), np.int32), 1, rows.group[phase], slope[phase]))
            else "code"
        )


def _gives_position(design: Design) -> bool:
    return bool(sd_3d_m(precision_m2(design, 1.0))[0] < LARGEST_PDOP)
