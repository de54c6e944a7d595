"""The functions that Python users call."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gnss_huber.outputs.formats import read_solution, to_dataset

if TYPE_CHECKING:
    import xarray

FileName = str | os.PathLike[str]


def process(
    rover: FileName | Sequence[FileName],
    base: FileName | Sequence[FileName],
    *nav: FileName,
    output: FileName | None = None,
    config: FileName | None = None,
    **settings: Any,
) -> "xarray.Dataset":
    """Solve a baseline, as `gnss-huber process` does, and return what it would store in solution.nc.

    `rover` and `base` are each a RINEX file, a folder, a pattern or a list of these. With no `nav`, navigation files
    are found beside them.

    Files are written only if `output` names a folder. Each flag of the command is a keyword, such as
    `mode="static"` or `base_llh=(35.13, 139.62, 75.8)`, and wins over the TOML file `config`.

    Warnings go to the logger `gnss_huber` and to the attribute `warnings`. Raises `UsageError` for a wrong setting
    and `GnssHuberError` for data that cannot be solved.
    """
    from gnss_huber.jobs.baseline import run_job
    from gnss_huber.readers.config import load_settings

    chosen = load_settings(config, settings)
    solution = run_job(rover, base, nav, chosen, None if output is None else Path(output))
    for warning in solution.summary["warnings"]:
        logging.getLogger("gnss_huber").warning(warning)
    return to_dataset(solution)


def open_results(folder: FileName) -> "xarray.Dataset":
    """The Dataset of an earlier run, from its results folder or its solution.nc. No file is left open."""
    return to_dataset(read_solution(Path(folder)))
