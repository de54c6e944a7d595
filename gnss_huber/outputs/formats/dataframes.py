"""Results and observations as pandas DataFrames."""

import numpy as np
import pandas as pd

from gnss_huber.core.observations import Observations
from gnss_huber.core.solution import Solution, Table
from gnss_huber.core.times import to_datetime
from gnss_huber.outputs.tables import as_text, rows_of

_LATER_COLUMNS = {"sd_m": np.nan, "base_cn0_dbhz": np.nan, "arc": np.nan, "likely_receiver": ""}  # not in old results
_VALUES = ("code_m", "phase_cycles", "doppler_hz", "cn0_dbhz", "lli")


def data_frame(table: Table) -> pd.DataFrame:
    return pd.DataFrame({name: _text(each) if each.dtype.kind == "S" else each for name, each in table.items()})


def _text(values: np.ndarray) -> np.ndarray:
    """A long table has few different words, and its rows share them."""
    words, index = np.unique(values, return_inverse=True)
    return as_text(words).astype(object)[index]


def solution_frames(solution: Solution) -> dict[str, pd.DataFrame]:
    frames = {name: data_frame(table) for name, table in solution.tables.items()}
    measurements = frames["measurements"]
    measurements.insert(1, "system", _text(solution.tables["measurements"]["satellite"].astype("S1")))
    for name, missing in _LATER_COLUMNS.items():
        if name not in measurements:
            measurements[name] = missing
    return frames


def observation_frame(observations: Observations) -> pd.DataFrame:
    parts = [
        {
            "time_gpst": to_datetime(observations.time_ns)[series.epoch],
            "system": np.full(len(series.prn), system, "S1"),
            "satellite": np.array([f"{system}{prn:02}" for prn in range(256)], "S4")[series.prn],
            "signal": np.full(len(series.prn), signal, "S2"),
            **{name: getattr(series, name) for name in _VALUES},
        }
        for (system, signal), series in observations.signals.items()
    ]
    if not parts:
        return pd.DataFrame(columns=["time_gpst", "system", "satellite", "signal", *_VALUES])
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.lexsort((table["signal"], table["satellite"], table["time_gpst"]))
    return data_frame(rows_of(table, order))
