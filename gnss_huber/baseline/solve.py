"""One baseline, from observations to solution."""

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber.baseline import shortfalls, summary
from gnss_huber.baseline.ambiguities import ambiguities_table, history_table
from gnss_huber.baseline.antennas import BAND_OFFSET_M, judge_antennas
from gnss_huber.baseline.base_position import place_base
from gnss_huber.baseline.calibration import calibrate, nominal_priors_m
from gnss_huber.baseline.passes import least_squares_m, run_passes
from gnss_huber.baseline.tables import convergence_table, measurements_table, positions_table
from gnss_huber.baseline.track import forward_track, whole_session_track, with_lasting_errors
from gnss_huber.corrections import Calibrations
from gnss_huber.model.epochs import choose_epochs
from gnss_huber.model.linearise import code_shifts_m
from gnss_huber.model.measure import measure
from gnss_huber.model.occupations import always_moving, find_occupations
from gnss_huber.observations import Observations
from gnss_huber.orbits import Orbits
from gnss_huber.progress import Progress, silent
from gnss_huber.settings import Settings
from gnss_huber.solution import Solution


def solve_baseline(
    rover: Observations,
    base: Observations,
    orbits: Orbits,
    settings: Settings,
    *,
    base_xyz_m: ArrayLike | None = None,
    calibrations: Calibrations | None = None,
    progress: Progress = silent,
) -> Solution:
    progress("Pairing the receivers", 0.0)
    epochs = choose_epochs(rover, base, settings)
    shortfalls.require_orbits(rover, orbits, epochs, shortfalls.require_common_systems(rover, base, settings))
    origin = place_base(base, orbits, epochs, base_xyz_m, settings.base_height_m)
    paired = measure(rover, base, orbits, epochs, origin.xyz_m, calibrations, settings)
    shift_m, solved = code_shifts_m(paired.measurements, paired.view)
    shortfalls.require_positions(paired, solved, rover, base)

    receivers = {"rover": (rover, paired.rover), "base": (base, paired.base)}
    doubt = judge_antennas(receivers, paired.measurements.groups, calibrations is not None)
    marker_m = paired.marker_m + shift_m
    priors_m = nominal_priors_m(marker_m[solved], origin.xyz_m, BAND_OFFSET_M if doubt.height_sd_m else 0.0)
    static = settings.mode == "static"
    occupations = find_occupations(rover.setups, paired.rover.setup, solved) if static else always_moving(len(solved))
    c = np.inf if settings.loss == "ls" else settings.huber_c
    calibrated = calibrate(paired, marker_m, solved, occupations, priors_m, c, progress)

    problem = calibrated.problem
    passes = run_passes(problem, calibrated.weights, settings.loss == "redescending", progress)
    fit = passes.fit
    track = forward_track(problem, passes) if settings.forward else whole_session_track(problem, fit)
    gamma = passes.recursion.start[1] if settings.forward else fit.minimum.gamma
    float_fit, fixed = fit, None
    if settings.fix:
        from gnss_huber.baseline.fixing import fix_ambiguities

        fixed = fix_ambiguities(problem, fit, track, calibrated.weights, (rover.receiver, base.receiver), progress)
        track, fit = fixed.track, fixed.fit
    precise_share = float(orbits.is_precise(paired.sky.record).mean())
    track = with_lasting_errors(track, problem, fit, origin.xyz_m, precise_share, doubt.height_sd_m)

    time_ns = epochs.time_ns - np.round(paired.clock_s * 1e6).astype(np.int64) * 1000
    ledger = paired.rover_ledger.less(problem.dropped)
    positions = positions_table(problem, fit, track, least_squares_m(problem, fit.weights), origin.xyz_m, time_ns)
    tables = {
        "positions": positions,
        "measurements": measurements_table(problem, fit, time_ns),
        "ambiguities": ambiguities_table(problem, gamma, float_fit.factor, fixed.cycles if fixed else None, time_ns),
        "history": history_table(problem, passes.history, time_ns),
        "convergence": convergence_table(problem, passes.history, track, time_ns),
    }
    return Solution(
        tables,
        {
            "mode": settings.mode,
            "loss": settings.loss,
            "forward": settings.forward,
            "base": summary.receiver_summary(base, paired.base, epochs.before[0], settings.base_height_m)
            | summary.base_summary(origin),
            "rover": summary.receiver_summary(rover, paired.rover, 0, settings.rover_height_m),
            **summary.epochs_summary(problem, track, len(rover.time_ns), time_ns),
            **summary.measurements_summary(problem, fit, ledger, paired.base_ledger),
            **summary.precision_summary(positions),
            **summary.noise_summary(problem, fit),
            "uncalibrated_height_sd_m": doubt.height_sd_m,
            "orbits": {"precise_share": precise_share},
            "solver": {"iterations": fit.minimum.iterations, "converged": fit.minimum.converged},
            "vectors": summary.vectors_summary(problem, track, paired.rover, origin.xyz_m, time_ns),
            **({"fixing": fixed.summary} if fixed else {}),
            "warnings": [
                *origin.warnings,
                *calibrated.warnings,
                *shortfalls.base_warnings(paired, base),
                *doubt.warnings,
                *shortfalls.system_warnings(problem, ledger, rover, base, settings),
                *shortfalls.epoch_warnings(problem, int((~track.has_phase).sum()), base),
                *(fixed.warnings if fixed else ()),
            ],
        },
    )
