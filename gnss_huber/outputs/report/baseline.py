"""report.html of a baseline, which tells a client what came out, and a researcher which measurements were bad."""

import numpy as np

from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.solution import Solution
from gnss_huber.outputs.report import record
from gnss_huber.outputs.report.kit.page import Section, page, plots_in
from gnss_huber.outputs.report.kit.plots import Plot
from gnss_huber.outputs.report.measurements import ambiguities, outliers
from gnss_huber.outputs.report.measurements.residuals import satellite_plot
from gnss_huber.outputs.report.measurements.tally import tally_measurements
from gnss_huber.outputs.report.positions import camera, trajectory, vectors, verdict
from gnss_huber.outputs.tables import as_text


def render_report(solution: Solution) -> str:
    return page(verdict.title(solution.summary), verdict.subtitle(solution.summary), _sections(solution))


def report_plots(solution: Solution, satellite: str | None) -> dict[str, Plot]:
    """By name. The residuals through time are those of `satellite`, if one is given."""
    plots = [plot for section in _sections(solution) for plot in plots_in(section.parts)]
    if satellite is not None:
        used = as_text(np.unique(solution.tables["measurements"]["satellite"])).tolist()
        if satellite not in used:
            raise UsageError(Finding("satellite-unused", satellite=satellite, used=used))
        plots.append(satellite_plot(solution, satellite))
    return {plot.name: plot for plot in plots}


def _sections(solution: Solution) -> list[Section]:
    static, tally = solution.summary["mode"] == "static", tally_measurements(solution)
    return [
        *([verdict.signed(solution)] if static else []),
        Section("Result", verdict.parts(solution)),
        Section("Vectors", vectors.parts(solution)) if static else Section("Track", trajectory.parts(solution)),
        *([Section("Photos", camera.photo_parts(solution))] if "photos" in solution.tables else []),
        *([Section("Events", camera.event_parts(solution))] if "events" in solution.tables else []),
        Section("Outliers", outliers.parts(solution, tally)),
        Section("Ambiguities", ambiguities.parts(solution, tally.grid)),
        Section("Record", record.parts(solution.summary)),
    ]
