"""The experiment's two files: its table, and the paper's Figures 1 to 6 on a page that needs no network."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gnss_huber.jobs.experiment.replication import COLUMNS, ExperimentResults
from gnss_huber.outputs.folder import publish
from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.markup import paragraph
from gnss_huber.outputs.report.kit.page import Part, Section, SideBySide, page
from gnss_huber.outputs.report.kit.plots import Plot, Spec, axis
from gnss_huber.outputs.report.words import count


@dataclass(frozen=True)
class _Subject:
    title: str
    prefix: str  # of its columns
    lines: tuple[tuple[str, str, str, str], ...]  # each column's ending, name, colour and dash
    y_axis: Spec


_ERRORS = (
    ("ls", "Least squares", palette.VERMILION, "dash"),
    ("huber", "Huber", palette.BLUE, "solid"),
    ("ls_clean", "Least squares, no outliers", palette.GREEN, "dot"),
)
_METHODS = (("modified", "Modified Newton", palette.VERMILION, "dash"), ("newton", "Newton", palette.BLUE, "solid"))
_LOGARITHMIC = {"type": "log", "dtick": "D2", "minorloglabels": "complete", "tickformat": "~g"}
_SUBJECTS = (
    _Subject("Error of β", "beta_error", _ERRORS, axis("2-norm of the error", rangemode="tozero")),
    _Subject("Error of γ", "gamma_error", _ERRORS, axis("2-norm of the error", **_LOGARITHMIC)),
    _Subject("Iterations", "iterations", _METHODS, axis("Iterations", rangemode="tozero")),
)


def render(results: ExperimentResults) -> str:
    design = results.design
    rows = "the same two rows" if design.same_positions else "two rows drawn anew"
    problem = paragraph(
        f"Each of {design.steps} steps has 20 rows, 4 unknowns β of its own and 10 shared unknowns γ. The noise is "
        f"σ = 0.01 and Huber's c is 1.5 σ. At each step, {rows} get an outlier of {design.outlier_size:g} σ times a "
        "standard normal number. The means are also in experiment.csv."
    )
    sections = [Section(subject.title, [_pair(results, subject, 2 * n + 1)]) for n, subject in enumerate(_SUBJECTS)]
    subtitle = f"{count(design.runs, 'run')} with seed {design.seed}"
    return page("The numerical tests of Chang (2006)", subtitle, [Section("Problem", [problem]), *sections])


def _pair(results: ExperimentResults, subject: _Subject, first_number: int) -> Part:
    steps, plots = np.arange(1, results.design.steps + 1), []
    sources = ("in the first run", results.sample), (f"mean of {count(results.design.runs, 'run')}", results.mean)
    for number, (source, table) in enumerate(sources, first_number):
        traces = [
            {"x": steps, "y": table[f"{subject.prefix}_{ending}"], "name": name, "mode": "lines"}
            | {"line": {"color": colour, "dash": dash, "width": 1.6}}
            for ending, name, colour, dash in subject.lines
        ]
        layout = {"xaxis": axis("Step k"), "yaxis": subject.y_axis, "hovermode": "x unified", "showlegend": True}
        caption = f"{subject.title} at step k, {source}."
        plots.append(Plot(f"figure-{number}", f"Figure {number}.", caption, traces, layout))
    return SideBySide(*plots)


def write(results: ExperimentResults, folder: Path) -> list[str]:
    """Write the table and the figures, and return the files' names."""

    def write_table(path: Path) -> None:
        table = np.column_stack([np.arange(1, results.design.steps + 1), *(results.mean[name] for name in COLUMNS)])
        np.savetxt(path, table, "%.6g", ",", header=",".join(["step", *COLUMNS]), comments="")

    def write_page(path: Path) -> None:
        path.write_text(render(results), encoding="utf-8")

    writers = {"experiment.csv": write_table, "experiment.html": write_page}
    publish(folder, writers)
    return list(writers)
