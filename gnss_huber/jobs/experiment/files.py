"""The experiment's two files, replaced together or not at all."""

from pathlib import Path

import numpy as np

from gnss_huber.jobs.experiment.figures import render
from gnss_huber.jobs.experiment.replication import COLUMNS
from gnss_huber.jobs.experiment.runs import ExperimentResults
from gnss_huber.outputs.folder import publish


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
