"""report.html: one file that tells a client what came out, and a researcher which measurements were bad."""

from gnss_huber.core.solution import Solution
from gnss_huber.outputs.report import record
from gnss_huber.outputs.report.kit import Section, page
from gnss_huber.outputs.report.measurements import ambiguities, outliers
from gnss_huber.outputs.report.measurements.tally import tally_measurements
from gnss_huber.outputs.report.positions import events, photos, trajectory, vectors, verdict

__all__ = ["render_report"]


def render_report(solution: Solution) -> str:
    summary, tally = solution.summary, tally_measurements(solution)
    sections = [
        *([verdict.signed(solution)] if summary["mode"] == "static" else []),
        Section("Result", verdict.parts(solution)),
        Section("Vectors", vectors.parts(solution))
        if summary["mode"] == "static"
        else Section("Track", trajectory.parts(solution)),
        *([Section("Photos", photos.parts(solution))] if "photos" in solution.tables else []),
        *([Section("Events", events.parts(solution))] if "events" in solution.tables else []),
        Section("Outliers", outliers.parts(solution, tally)),
        Section("Ambiguities", ambiguities.parts(solution, tally.grid)),
        Section("Record", record.parts(summary)),
    ]
    return page(verdict.title(summary), verdict.subtitle(summary), sections)
