"""`process --forward`: the solution that the causal estimator gives of two files."""

from dataclasses import replace
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import Progress
from gnss_huber.core.solution import Solution
from gnss_huber.estimation.causal.session import Pairs, Run, Track, as_session, run_forward
from gnss_huber.estimation.concluding.fixing_report import share_warnings, too_weak, verdict_summary
from gnss_huber.estimation.concluding.stage import Estimate, judge
from gnss_huber.estimation.describing.ambiguities import ambiguity_rows, history_rows
from gnss_huber.estimation.describing.measurements import MeasurementColumns
from gnss_huber.estimation.describing.stage import describe_estimate
from gnss_huber.estimation.fixing.support import FITTING_CYCLES
from gnss_huber.estimation.preparing.stage import first_fit
from gnss_huber.estimation.screening.stage import Screened
from gnss_huber.estimation.solving.history import PointLook
from gnss_huber.estimation.solving.trajectory import Trajectory
from gnss_huber.model.by_label import changes
from gnss_huber.model.epoch_fit import Design, fit_epochs
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.occupations import MOVING


def solve_forward(screened: Screened, progress: Progress) -> tuple[Solution, MeasurementColumns]:
    first = first_fit(screened, progress)
    run = run_forward(screened, first, progress)
    modelled, residuals, place = as_session(screened, first, run)
    problem, time_ns = modelled.problem, modelled.stations.receivers.time_ns
    point = problem.model.occupations.of_epoch[run.track.epoch]
    track = run.track.take(_standing_for(run.track, point))
    if screened.data.settings.moving_base:  # the tables take each vector from the session's own track of the base
        base_m = modelled.stations.receivers.base_track.marker_m[track.epoch]
        track = replace(track, xyz_m=track.xyz_m - track.base_m + base_m)
    has_phase, has_code = np.isin(track.status, ("fixed", "float")), track.status != "bridged"
    trajectory = Trajectory(track.xyz_m, track.covariance_m2, has_phase, has_code, track.status == "fixed", track.ratio)
    positions, findings = judge(trajectory, residuals.weights.noise, screened, modelled)
    findings = run.recursion.objections + findings
    positions = replace(positions, covariance_m2=positions.covariance_m2 + track.systematic_m2)

    arcs, pairs = problem.arcs, replace(run.pairs, arc=place[run.pairs.arc], other=place[run.pairs.other])
    pairs = pairs.take(np.flatnonzero(arcs.reference[pairs.arc] == pairs.other))
    pairs = pairs.take(np.argsort(pairs.arc, kind="stable"))
    final = _final(pairs, arcs.count)
    fixing = _fixing_summary(run, problem, final.fixed_cycles) if screened.data.settings.fix else None
    if fixing and (positions.fixed | positions.withheld).any():
        findings += share_warnings(problem.model, positions)
    elif fixing:
        findings.append(Finding("fix-none", cause=too_weak(problem)))
    solver = {"iterations": int(run.track.iterations.max()), "converged": True, "epochs": len(point)}
    least_squares_m = positions.xyz_m + _least_squares_shift_m(problem, run, point)
    estimate = Estimate(positions, least_squares_m, residuals, solver, final.fixed_cycles, fixing, tuple(findings))

    seen = pairs.take(np.flatnonzero(np.isin(pairs.epoch, run.watched)))
    looks = [
        PointLook(point[k], run.track.epoch[k], run.track.float_m[k], run.track.float_covariance_m2[k])
        for k in np.flatnonzero(np.isin(run.track.epoch, run.watched) & (point != MOVING))
    ]
    tables = {
        "ambiguities": ambiguity_rows(problem, final.cycles, final.sd_cycles, final.fixed_cycles, time_ns),
        "history": history_rows(arcs, seen.arc, time_ns[seen.epoch], seen.cycles, seen.sd_cycles),
    }
    return describe_estimate(screened, modelled, estimate, tables, looks, track.velocity_m_s)


def _standing_for(track: Track, point: Ints) -> Ints:
    """Each epoch's row. For an occupation that is its last fixed epoch if its later half has one, or else its last."""
    row = np.arange(len(point))
    for index in np.unique(point[point != MOVING]):
        own = np.flatnonzero(point == index)
        later = own[len(own) // 2 :]
        row[own] = max(later[track.status[later] == "fixed"], default=own[-1])
    return row


def _final(pairs: Pairs, count: int) -> Pairs:
    """For each arc, the last that was known of it against its reference; NaN for a datum."""
    last = pairs.take(np.flatnonzero(np.roll(changes(pairs.arc), -1)))
    figures = np.full((3, count), np.nan)
    figures[:, last.arc] = last.cycles, last.sd_cycles, last.fixed_cycles
    return replace(last, cycles=figures[0], sd_cycles=figures[1], fixed_cycles=figures[2])


def _least_squares_shift_m(problem: Linearised, run: Run, point: Ints) -> Floats:
    """(B, 3) how far an epoch moves, or an occupation's epochs on average, if all its rows keep their full weight."""
    measurements, measured = problem.measurements, run.measured
    design = Design(
        measured.epoch, measurements.epochs.count, measured.group, problem.view.slope, measurements.rows.sighting
    )
    plain, robust = (
        fit_epochs(design, measured.residual_m, measured.sd_m / each) for each in (1, measured.weight**0.5)
    )
    shift_m = (plain.shift_m - robust.shift_m)[run.track.epoch] * (run.track.status != "bridged")[:, None]
    for index in np.unique(point[point != MOVING]):
        shift_m[point == index] = shift_m[point == index].mean(axis=0)
    return shift_m


def _fixing_summary(run: Run, problem: Linearised, fixed_cycles: Floats) -> dict[str, Any]:
    integers, measured, held = run.recursion.integers, run.measured, np.flatnonzero(run.measured.held)
    misfit = np.abs(measured.residual_m[held] / problem.measurements.wavelengths_m(held))
    return {
        "ambiguities": int((problem.arcs.reference >= 0).sum()),
        "fixed_ambiguities": int(np.isfinite(fixed_cycles).sum()),
        "fixed_phase_share": len(held) / max(int((measured.arc >= 0).sum()), 1),
        **verdict_summary(integers.verdict),
        "sets": {"searched": integers.searched, "accepted": integers.accepted, "contradicted": integers.dropped},
        "residuals": {
            "median_cycles": float(np.median(misfit)) if len(held) else None,
            "fitting_share": float((misfit <= FITTING_CYCLES).mean()) if len(held) else None,
        },
        "arcs_left_float": {},
    }
