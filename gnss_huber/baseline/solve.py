"""One baseline, from observations to solution."""

from numpy.typing import ArrayLike

from gnss_huber.baseline import shortfalls
from gnss_huber.baseline.ambiguities import ambiguities_table, history_table
from gnss_huber.baseline.lasting_errors import with_lasting_errors
from gnss_huber.baseline.passes import least_squares_m, run_passes
from gnss_huber.baseline.preparation import prepare
from gnss_huber.baseline.summary import summarise
from gnss_huber.baseline.tables import convergence_table, measurements_table, positions_table
from gnss_huber.baseline.track import forward_track, whole_session_track
from gnss_huber.corrections import Calibrations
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
    prepared = prepare(rover, base, orbits, settings, base_xyz_m, calibrations, progress)
    problem, weights, time_ns = prepared.problem, prepared.weights, prepared.receivers.time_ns
    plain_m = least_squares_m(problem, weights)

    passes = run_passes(problem, weights, settings.loss == "redescending", progress)
    fit, fixed = passes.fit, None
    track = forward_track(problem, passes) if settings.forward else whole_session_track(problem, fit)
    if settings.fix:
        from gnss_huber.baseline.fixing import fix_ambiguities

        fixed = fix_ambiguities(problem, fit, track, weights, (rover.receiver, base.receiver), progress)
        track, fit = fixed.track, fixed.fit
    track = with_lasting_errors(track, prepared, fit)

    progress("Describing the result", 0.0)
    gamma = passes.recursion.start[1] if settings.forward else passes.fit.minimum.gamma
    positions = positions_table(problem, fit, track, plain_m, prepared.origin.xyz_m, time_ns)
    warnings = [*prepared.warnings, *shortfalls.result_warnings(problem, fit, track, base)]
    summary = summarise(rover, base, settings, prepared, fit, track, positions)
    summary |= {"fixing": fixed.summary, "warnings": [*warnings, *fixed.warnings]} if fixed else {"warnings": warnings}
    tables = {
        "positions": positions,
        "measurements": measurements_table(problem, fit, time_ns),
        "ambiguities": ambiguities_table(problem, gamma, passes.fit.factor, fixed.cycles if fixed else None, time_ns),
        "history": history_table(problem, passes.history, time_ns),
        "convergence": convergence_table(problem, passes.history, track, time_ns),
    }
    return Solution(tables, summary)
