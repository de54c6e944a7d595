"""One step of the recursion: from a rover's epoch and the base's newest values to a position."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.baseline_data import held_marker_m
from gnss_huber.estimation.causal.arcs import ArcFollower, LiveArcs, reduce_rows
from gnss_huber.estimation.causal.block import Block, Key, Line, arc_keys, is_current
from gnss_huber.estimation.causal.holding import Conditioned, HeldIntegers, Phases
from gnss_huber.estimation.causal.motion import Motion
from gnss_huber.estimation.causal.moving_base import MovingBase
from gnss_huber.estimation.causal.noise import Guess, RunningNoise, Weighted, gives_position
from gnss_huber.estimation.causal.pairing import Pairing
from gnss_huber.estimation.causal.receiver import ReceiverEpoch
from gnss_huber.estimation.fixing.ambiguity_groups import group_arcs
from gnss_huber.estimation.preparing.stage import HELD_M
from gnss_huber.estimation.solving.trajectory import MAX_FIXED_SD_M
from gnss_huber.model import slips
from gnss_huber.model.design.session_parameters import POSITION_PRIOR_M
from gnss_huber.model.differencing.epochs import SAME_EPOCH_S
from gnss_huber.model.epoch_fit import OUTLIER_SD
from gnss_huber.model.motion.links import LONGEST_BLIND_S, LONGEST_BRIDGE_S, WEAK_STEP_M
from gnss_huber.model.stochastic.weights import EDGE_SHARE
from gnss_huber.settings import Settings
from gnss_huber.solver.session import Session
from gnss_huber.solver.window import Window

WINDOW, TOLERANCE = 4, 0.3  # epochs, and a share of each row's threshold. An update then takes about two iterations
FIRST_LAPSE_S = 1.0  # stands in for the interval, which the first epoch cannot know
UNFOLLOWED_S = 60.0  # the ionosphere's knots are minutes apart, so its changes within this time stay in the residuals
MAX_SD_3D_M = 300.0  # a position that only its prior holds has more
AT_REST = -2  # in the place of an occupation: the rover should stand still, but nothing has checked that it does


@dataclass(frozen=True)
class Solved:
    status: str  # empty if the epoch has no position
    xyz_m: Floats  # (3,)
    base_m: Floats  # (3,) the base's marker at that instant
    covariance_m2: Floats  # (3, 3) as far as the model tells
    systematic_m2: Floats  # (3, 3) to be added to it
    float_m: Floats  # (3,) without the integers
    float_covariance_m2: Floats
    weighted: Weighted
    residual_m: Floats  # (n,)
    normalised: Floats  # (n,) each residual over its own standard deviation
    weight: Floats  # (n,) the share of its weight that each row kept
    arcs: LiveArcs  # of the rows that are phases
    ambiguity_m: Floats  # (m,) theirs, less the whole cycles
    ambiguity_m2: Floats  # (m, m)
    pivot: Ints  # (m,) the phase that each is tied to by an integer, or itself
    cycles: Floats  # (m,) the integers, of which only differences under one pivot mean anything
    iterations: int


@dataclass(frozen=True)
class _Place:
    """Where the rover was at an epoch. Its entries of γ are offsets from the anchor."""

    keys: list[Key]
    anchor_m: Floats
    point: int
    linked: bool  # to the place before by the motion, because phases did not measure that step


@dataclass(frozen=True)
class _FloatFit:
    place: _Place
    block: Block
    weighted: Weighted
    y_m: Floats  # (n,)
    Z: Floats  # (n, q) with the position first
    gamma: Floats  # (q,)
    covariance: Floats  # (q, q)
    residual_m: Floats  # (n,)
    weight: Floats  # (n,) the share of its weight that the loss left each row
    iterations: int

    @property
    def xyz_m(self) -> Floats:
        return self.place.anchor_m + self.gamma[:3]


class Recursion:
    """Errors are correlated over minutes, so in the window an epoch weighs only its share of that time.

    That is right for the mean of many epochs, but not for one alone. So for the covariance, and with it for the
    integers, the newest epoch counts once more in full, as the end of an autoregression does.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self._held_m = settings, held_marker_m(settings)
        self.pairing, self.motion = Pairing(settings.elevation_mask_deg), Motion(settings.elevation_mask_deg)
        self.line, self.noise = Line(settings), RunningNoise(settings)
        self.arcs, self.integers = ArcFollower(), HeldIntegers()
        self.moving_base = MovingBase(settings) if settings.moving_base else None
        self.window = Window(WINDOW, TOLERANCE)
        self.time_ns: int | None = None
        self._last: _FloatFit | None = None
        self._power_failures, self._lapse_s = 0, FIRST_LAPSE_S
        self._linked_s = 0.0  # for so long the motion has linked the positions
        self._bridged = np.inf  # the share of the longest bridge that is used up

    @property
    def objections(self) -> list[Finding]:
        """Why a given length is not used."""
        return [self.moving_base.objection] if self.moving_base and self.moving_base.objection else []

    def step(self, rover: ReceiverEpoch, point: int) -> Solved | None:
        """`point` numbers the occupation, or is MOVING or AT_REST. There is no answer without the base.

        One that moves serves only the epochs that are simultaneous with its own.
        """
        base = self.pairing.base
        if self.moving_base and not (base and rover.time_ns - base.time_ns <= SAME_EPOCH_S * SECOND_NS):
            self.pairing.pass_over(rover)
            return None
        lapse_s = FIRST_LAPSE_S if self.time_ns is None else (rover.time_ns - self.time_ns) / SECOND_NS
        self.time_ns = rover.time_ns
        rows, odometry = self.pairing.difference(rover), self.motion.step(rover, lapse_s, self._linked_s)
        if not base:
            return None
        if self.moving_base:
            odometry = self.moving_base.step(base, odometry, lapse_s, self._linked_s)
        broken_by = self._notice_changes(rover, base, lapse_s)
        weighted, by_code = self.noise.weigh(rows, rover.view, lapse_s, self.motion.driving)
        place, arcs = self._place_rover(rover, point, weighted, by_code, odometry, lapse_s, broken_by)
        self._linked_s = (self._linked_s + lapse_s) * place.linked

        block = Block(rows, self.window.keys)
        block.add_position(place.keys, weighted.slope, POSITION_PRIOR_M if self._held_m is None else HELD_M)
        if self._last and place.linked:
            before = self._last.place
            step_m = odometry.shift_m - (place.anchor_m - before.anchor_m)
            block.add_link(before.keys, place.keys, step_m, odometry.covariance_m2, self.noise.c)
        arcs, y_m = reduce_rows(rows, arcs, rows.misfit_m - weighted.slope @ (place.anchor_m - rover.marker_m))
        block.add_ambiguities(arcs)
        block.add_parameters(self.line.priors_m, rover, self.pairing.groups)
        block.columns(arc_keys(self.integers.remembered))

        self._last = fit = self._fit(place, block, weighted, y_m, rover.time_ns)
        drift_m = self.line.drift_m(weighted.phases, UNFOLLOWED_S)
        self.arcs.remember(weighted.phases, arcs, fit.xyz_m - rover.marker_m, fit.residual_m[rows.is_phase], drift_m)
        normalised = self.noise.take_residuals(weighted, arcs.length, fit.residual_m, lapse_s)
        fixed = self._fix(fit, arcs, lapse_s) if self.settings.fix else None
        solved = self._solved(fit, base, arcs, normalised, fixed, self._status(fit, by_code, fixed, lapse_s))
        return self._as_vector(solved, self.moving_base, rover, base) if self.moving_base and solved.status else solved

    def _notice_changes(self, rover: ReceiverEpoch, base: ReceiverEpoch, lapse_s: float) -> int:
        """Why all arcs end at this epoch, if they do. With a new base, so does all else that the window knows."""
        moved = self.line.follow(
            rover, base, self._last.xyz_m if self._last and not self.moving_base else rover.marker_m
        )
        if moved:
            self.window, self._last, self._bridged = Window(WINDOW, TOLERANCE), None, np.inf
            self.integers.forget()
        failed, self._power_failures = self._power_failures != self.pairing.power_failures, self.pairing.power_failures
        paused, self._lapse_s = lapse_s > max(slips.LONGEST_PAUSE_S, 2.5 * self._lapse_s), lapse_s  # as in a whole file
        if failed:
            return slips.POWER_FAILURE
        return slips.GAP if moved or paused else slips.UNBROKEN

    def _place_rover(
        self,
        rover: ReceiverEpoch,
        point: int,
        weighted: Weighted,
        by_code: Guess | None,
        odometry: Guess,
        lapse_s: float,
        broken_by: int,
    ) -> tuple[_Place, LiveArcs]:
        """Follow the arcs, and anchor the position where they put it, or else the code, or else the motion."""
        last, drift_m = self._last, self.line.drift_m(weighted.phases, lapse_s)
        still = last is not None and last.place.point == point >= 0
        step = Guess(np.zeros(3), np.zeros((3, 3))) if still else odometry
        expected = replace(step, shift_m=last.xyz_m + step.shift_m - rover.marker_m) if last else step
        arcs, by_phase = self.arcs.follow(weighted.phases, drift_m, expected, lapse_s, broken_by)
        by_phase = by_phase if by_phase and by_phase.sd_3d_m <= WEAK_STEP_M else None
        if last and by_phase:
            step = replace(by_phase, shift_m=rover.marker_m + by_phase.shift_m - last.xyz_m)
            still |= point == AT_REST and bool(np.linalg.norm(step.shift_m) <= OUTLIER_SD * step.sd_3d_m)
            if not (self.motion.known or self.moving_base):
                self.motion.take_step(step, lapse_s)
        if last and still:
            return replace(last.place, linked=False), arcs
        linked = bool(last and not by_phase and self.settings.bridges and lapse_s <= LONGEST_BLIND_S)
        anchor_m = rover.marker_m + (by_phase or by_code or expected).shift_m if self._held_m is None else self._held_m
        return _Place([("position", rover.time_ns, axis) for axis in range(3)], anchor_m, point, linked), arcs

    def _fit(self, place: _Place, block: Block, weighted: Weighted, y_m: Floats, time_ns: int) -> _FloatFit:
        if self._last and self._last.place.linked != place.linked:
            self._weigh_edge(self._last)
        self.window.end([key for key in self.window.keys if key not in block.column and not is_current(key, time_ns)])
        root, keys = np.sqrt(weighted.share * weighted.kept), list(block.column)
        session, Z = block.session(y_m, root / weighted.sd_m, root[:, None] * weighted.c)
        update = self.window.update(session, keys)
        residual_m, again = update.residuals[: len(y_m)], np.zeros(len(session.y))
        weight = weighted.weight(residual_m)
        again[: len(y_m)] = weight * (1 / weighted.time_share - 1)
        gamma, covariance = self.window.values(keys), self.window.covariance(keys, again)
        return _FloatFit(place, block, weighted, y_m, Z, gamma, covariance, residual_m, weight, update.iterations)

    def _weigh_edge(self, fit: _FloatFit) -> None:
        """The phases on the edge of a linked stretch count once more, so that the motion moves their ambiguities."""
        phase, phases = fit.weighted.rows.is_phase, fit.weighted.phases
        if phase.any():
            root = np.sqrt(EDGE_SHARE * phases.kept)
            clocks = phases.rows.group[:, None] == np.unique(phases.rows.group)
            edge = Session.of_block(fit.y_m[phase], clocks, fit.Z[phase], root / phases.sd_m, root[:, None] * phases.c)
            self.window.update(edge, list(fit.block.column))

    def _fix(self, fit: _FloatFit, arcs: LiveArcs, lapse_s: float) -> Conditioned | None:
        phase, phases = fit.weighted.rows.is_phase, fit.weighted.phases
        rows, pairing = phases.rows, self.pairing
        groups = group_arcs(pairing.groups, rows.group, rows.satellite, pairing.beidou_3, self.line.alike)
        floats = Phases(
            arc=arcs.number,
            satellite=rows.satellite,
            ambiguity_group=groups.of_arc,
            wavelength_m=rows.wavelength_m,
            half_cycle=rows.half_cycle,
            unproven=groups.unproven,
            systematic_m2=phases.systematic_m2,
            residual_m=fit.residual_m[phase],
            sd_m=phases.sd_m / np.sqrt(fit.weight[phase]),
            Z=fit.Z[phase],
        )
        column = {key[1]: index for key, index in fit.block.column.items() if key[0] == "arc"}
        return self.integers.update(floats, column, fit.gamma, fit.covariance, lapse_s)

    def _status(self, fit: _FloatFit, by_code: Guess | None, fixed: Conditioned | None, lapse_s: float) -> str:
        if not np.trace(fit.covariance[:3, :3]) < MAX_SD_3D_M**2:
            return ""
        if by_code is None and fit.place.point < 0:
            longest_s = LONGEST_BRIDGE_S if self.motion.known else LONGEST_BLIND_S
            self._bridged += lapse_s / longest_s if fit.place.linked else np.inf
            return "bridged" if self._bridged <= 1 else ""
        self._bridged = 0.0
        if not len(fit.y_m):
            return ""
        if fixed and np.trace(fixed.position_m2) <= MAX_FIXED_SD_M**2:
            return "fixed"
        return "float" if gives_position(fit.weighted.phases) else "code"

    def _solved(
        self,
        fit: _FloatFit,
        base: ReceiverEpoch,
        arcs: LiveArcs,
        normalised: Floats,
        fixed: Conditioned | None,
        status: str,
    ) -> Solved:
        covariance = self.noise.float_factor(float(np.trace(fit.covariance[:3, :3]))) * fit.covariance
        float_m2, at = covariance[:3, :3], fit.block.columns(arc_keys(arcs.number))
        xyz_m, covariance_m2, residual_m = fit.xyz_m, float_m2, fit.residual_m.copy()
        if fixed:
            xyz_m, covariance_m2 = fit.place.anchor_m + fixed.gamma[:3], fixed.position_m2
            held = np.flatnonzero(fit.weighted.rows.is_phase)[fixed.held]
            residual_m[held] = fixed.residual_m[fixed.held]
            normalised[held] = residual_m[held] / fit.weighted.sd_m[held]
        return Solved(
            status=status,
            xyz_m=xyz_m,
            base_m=base.marker_m,
            covariance_m2=covariance_m2,
            systematic_m2=self.line.systematic_m2(self.noise.phase_sd_m),
            float_m=fit.xyz_m,
            float_covariance_m2=float_m2,
            weighted=fit.weighted,
            residual_m=residual_m,
            normalised=normalised,
            weight=fit.weight * fit.weighted.trusted,
            arcs=arcs,
            ambiguity_m=fit.gamma[at],
            ambiguity_m2=covariance[np.ix_(at, at)],
            pivot=fixed.pivot if fixed else np.arange(len(at)),
            cycles=np.array([self.integers.sets.get(arc, (0, 0.0))[1] for arc in arcs.number.tolist()]),
            iterations=fit.iterations,
        )

    def _as_vector(self, solved: Solved, moving: MovingBase, rover: ReceiverEpoch, base: ReceiverEpoch) -> Solved:
        """From where the base was at the rover's instant, and held against the given length."""
        base_m, timing_m2 = moving.carried_on(base, rover)
        xyz_m, covariance_m2 = solved.xyz_m, solved.covariance_m2 + timing_m2
        fixed = solved.status == "fixed" and np.trace(covariance_m2) <= MAX_FIXED_SD_M**2
        if row := moving.length_row(xyz_m, base_m, rover.offset_enu_m - base.offset_enu_m, covariance_m2):
            (shift_m,), (covariance_m2,) = row.conditioned()
            xyz_m = xyz_m + shift_m
            if fixed and row.refuted[0]:
                self.integers.drop()
                fixed = False
        status = "float" if solved.status == "fixed" and not fixed else solved.status
        return replace(solved, status=status, xyz_m=xyz_m, base_m=base_m, covariance_m2=covariance_m2)
