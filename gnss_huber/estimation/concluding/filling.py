"""The epochs between those of the sample. With γ held, each is a small problem of its own."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Mask, take_or
from gnss_huber.estimation.fixing.constraints import IntegerConstraints
from gnss_huber.estimation.fixing.support import find_support
from gnss_huber.estimation.preparing.trial_fits import without_gross
from gnss_huber.estimation.solving.passes import REDESCENDING_STEPS, biweights
from gnss_huber.estimation.solving.trajectory import Trajectory
from gnss_huber.model.by_label import in_runs
from gnss_huber.model.design.blocks import Model, reduced_m
from gnss_huber.model.epoch_fit import Design, EpochFit, fit_epochs, precision_m2
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.occupations import MOVING
from gnss_huber.model.sampling import Sample
from gnss_huber.model.stochastic.residuals import Fit, Residuals, sd_ratio
from gnss_huber.model.stochastic.weights import Weights, loss_share, row_sd_m, weigh
from gnss_huber.solver.factor import factorise
from gnss_huber.solver.minimum import Minimum


@dataclass(frozen=True)
class SolvedSample:
    """What the solver made of the sample."""

    sample: Sample
    fit: Fit
    constraints: IntegerConstraints  # that the fit is under
    trajectory: Trajectory
    least_squares: Minimum
    c: float  # Huber's threshold, which a fit that took redescending steps no longer tells


def fill_in(problem: Linearised, solved: SolvedSample) -> tuple[Residuals, Trajectory, Floats]:
    """For all of the session: the residuals, the trajectory, and (B, 3) where least squares puts the rover."""
    sample, fit = solved.sample, solved.fit
    if len(sample.model.epoch) == len(problem.model.epoch):
        plain_m = sample.model.positions_m(solved.least_squares.beta, solved.least_squares.gamma)
        return Residuals(fit.weights, fit.residual_m, fit.weight, fit.normalised), solved.trajectory, plain_m

    beta, gamma = _least_squares(problem, solved)
    filling, plain_m = _Filling(problem, solved, gamma), sample.model.positions_m(beta, gamma)
    in_runs(filling.solve, problem.measurements.epoch)
    rows = (sample.stands_for > 0)[problem.measurements.epoch]
    for name in ("residual_m", "weight", "normalised"):
        getattr(filling.residuals, name)[rows] = getattr(fit, name)

    # A block that was left out has the arcs of its two neighbours, and so much the same share in the errors of γ.
    epoch, sampled, known = problem.model.epoch, sample.model.epoch, solved.trajectory
    after, before = np.searchsorted(sampled, epoch), np.searchsorted(sampled, epoch, side="right") - 1
    free = (before < after) & (problem.model.occupations.of_epoch[epoch] == MOVING)
    along = ((epoch - sampled[before]) / (sampled[after] - sampled[before]).clip(min=1))[free, None, None]
    shared_m2 = known.covariance_m2 - sample.own_covariance_m2(
        row_sd_m(sample, fit.weights.noise) / np.sqrt(fit.weight)
    )
    trajectory, plain_m, own = (
        Trajectory(*(values[before] for values in vars(known).values())),
        plain_m[before],
        epoch[free],
    )
    trajectory.position_m[free], plain_m[free] = problem.model.marker_m[own] + filling.shift_m[:, own]
    trajectory.covariance_m2[free] = (
        filling.own_m2[own] + (1 - along) * shared_m2[before[free]] + along * shared_m2[after[free]]
    )
    trajectory.has_integers[free] = (
        (known.has_integers[before] | known.has_integers[after]) & filling.supported[epoch]
    )[free]
    trajectory.ratio[:] = np.maximum(known.ratio[before], known.ratio[after])
    return filling.residuals, trajectory, plain_m


def _least_squares(problem: Linearised, solved: SolvedSample) -> tuple[Floats, Floats]:
    """The sample's β and γ as all rows would have them. Least squares feels each outlier that a sample hits or misses.

    So it takes one Newton step, with the gradient of every row and the sample's matrix.
    """
    sample, start, weights = solved.sample, solved.least_squares, Weights(solved.fit.weights.noise, np.inf)
    ambiguities_m, pulls = take_or(start.gamma, sample.model.arc_entry, 0.0), {}

    def gather(epochs: slice, rows: slice) -> None:
        run = _Run(problem.part(epochs, rows), sample.model, epochs, weights)
        uncounted = 1 - sample.stands_for[run.part.measurements.epoch]
        psi = run.fit(run.held_m(start.gamma, ambiguities_m), weights).residual_m * run.full * uncounted
        terms = [(take_or(sample.model.arc_entry, run.part.arcs.of_row, -1), 1.0), *run.terms]
        pull = np.sum([np.bincount(entry + 1, psi * value, len(start.gamma) + 1)[1:] for entry, value in terms], axis=0)
        pulls[epochs.start] = np.flatnonzero(pull), pull[pull != 0]

    in_runs(gather, problem.measurements.epoch)
    pull = np.zeros(len(start.gamma))
    for _, (entries, values) in sorted(pulls.items()):
        pull[entries] += values
    h, h_gamma = factorise(weigh(sample, weights), complete=True).solve_normal(np.zeros(len(start.residuals)), pull)
    return start.beta + h, start.gamma + h_gamma


class _Filling:
    """Results by epoch and by row, written a run of epochs at a time."""

    def __init__(self, problem: Linearised, solved: SolvedSample, plain_gamma: Floats) -> None:
        self.problem, self.solved, count = problem, solved, problem.measurements.epochs.count
        self.weights = Weights(solved.fit.weights.noise, solved.c)
        self.residuals = Residuals(self.weights, *(np.empty_like(problem.relative_sd) for _ in range(3)))
        self.shift_m = np.zeros((2, count, 3))  # under the loss, and by least squares
        self.own_m2, self.supported = np.zeros((count, 3, 3)), np.zeros(count, dtype=bool)
        gamma = solved.fit.minimum.gamma
        self.held = gamma, solved.constraints.ambiguities_m(solved.sample, gamma)
        self.plain = plain_gamma, take_or(plain_gamma, solved.sample.model.arc_entry, 0.0)

    def solve(self, epochs: slice, rows: slice) -> None:
        part, solved, weights = self.problem.part(epochs, rows), self.solved, self.weights
        run = _Run(part, solved.sample.model, epochs, weights)
        self.shift_m[1, epochs] = run.fit(run.held_m(*self.plain), replace(weights, c=np.inf)).shift_m
        y_m = run.held_m(*self.held)
        fit, residuals = run.assessed(y_m, weights)
        weights = without_gross(weights, residuals.normalised)
        if np.min(weights.share) < 1:
            fit, residuals = run.assessed(y_m, weights)
        for _ in range(REDESCENDING_STEPS if solved.fit.weights.c != solved.c else 0):
            fit, residuals = run.assessed(y_m, biweights(residuals))

        self.shift_m[0, epochs], self.own_m2[epochs] = fit.shift_m, run.own_m2(residuals.weight)
        for name in ("residual_m", "weight", "normalised"):
            getattr(self.residuals, name)[rows] = getattr(residuals, name)
        if solved.constraints.count and run.moving.any():
            self.supported[part.model.epoch] = find_support(part, residuals, solved.constraints, 1.0).determined


class _Run:
    """Consecutive epochs, each with its clocks and, where the rover moves, its position."""

    def __init__(self, part: Linearised, model: Model, epochs: slice, weights: Weights) -> None:
        measurements, self.part = part.measurements, part
        self.moving: Mask = part.model.occupations.of_epoch[measurements.epoch] == MOVING
        slope = part.view.slope.take(measurements.rows.sighting, axis=0)
        slope[~self.moving] = 0.0
        self.design = Design(
            measurements.epoch - epochs.start, epochs.stop - epochs.start, measurements.rows.group, slope
        )
        self.sd_m = row_sd_m(part, weights.noise)
        self.full = loss_share(part, weights.noise) / self.sd_m**2
        long_share = np.where(measurements.is_phase, 1.0, weights.noise.long_code_share)
        self.limit_m = np.column_stack([self.sd_m, self.sd_m * long_share])
        self.reduced_m, self.terms = reduced_m(measurements, part.arcs, part.view), model.terms(measurements)

    def held_m(self, gamma: Floats, ambiguities_m: Floats) -> Floats:
        """The misfits less what γ accounts for."""
        y_m, padded = self.reduced_m - take_or(ambiguities_m, self.part.arcs.of_row, 0.0), np.append(gamma, 0.0)
        for entry, value in self.terms:
            y_m -= padded[entry] * value
        return y_m

    def fit(self, y_m: Floats, weights: Weights) -> EpochFit:
        root = np.sqrt(self.full * weights.share)
        return fit_epochs(self.design, y_m, 1 / root, huber_c=weights.c * self.limit_m * root[:, None])

    def assessed(self, y_m: Floats, weights: Weights) -> tuple[EpochFit, Residuals]:
        fit = self.fit(y_m, weights)
        weight = fit.weight * weights.share
        sd_m = self.sd_m * sd_ratio(self.part, weights.noise, weight, fit.leverage.clip(0, 1))
        return fit, Residuals(weights, fit.residual_m, weight, fit.residual_m / sd_m)

    def own_m2(self, weight: Floats) -> Floats:
        return precision_m2(self.design, self.sd_m / np.sqrt(weight))
