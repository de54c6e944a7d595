"""report.html: one file that tells a client what came out, and a researcher which measurements were bad."""

from gnss_huber.report.kit import Section, bullets, page, paragraph
from gnss_huber.solution import Solution

__all__ = ["render_report"]


def render_report(solution: Solution) -> str:
    summary = solution.summary
    parts = [paragraph(f"{len(solution.tables['positions']['time_gpst'])} positions."), bullets(summary["warnings"])]
    return page("GNSS baseline report", summary["mode"], [Section("Result", parts)])
