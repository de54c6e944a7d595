"""The table of measurements, which is most of a long session's memory, and so is written out last."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnss_huber._runtime.cores import side_by_side
from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.signals import satellite_names
from gnss_huber.core.solution import COLUMNS, Table
from gnss_huber.core.times import to_datetime
from gnss_huber.estimation.describing.motion import doppler_flags
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.motion.doppler import Doppler
from gnss_huber.model.stochastic.residuals import Residuals
from gnss_huber.model.stochastic.weights import row_sd_m

PART = 250_000  # rows at a time


class _Source(NamedTuple):
    values: NDArray[Any]
    indices: tuple[Ints, ...] = ()  # each row's value is found through these in turn

    def at(self, rows: slice) -> NDArray[Any]:
        index: Any = rows
        for each in self.indices:
            index = each[index]
        return self.values[index]


@dataclass(frozen=True)
class MeasurementColumns:
    """The columns of code and phase and those of Doppler, which hold on to nothing else of the solve."""

    differences: dict[str, _Source]
    shifts: dict[str, _Source]  # empty if there are none
    is_shift: Mask  # by row of the table. An epoch's shifts come after its code and phase

    def table(self) -> Table:
        """Each column is let go as it is written out."""
        starts = range(0, len(self.is_shift), PART)
        before = np.cumsum([0, *(np.count_nonzero(self.is_shift[at : at + PART]) for at in starts)]).tolist()
        table: Table = {}

        def write(column: NDArray[Any], own: _Source, shifts: _Source | None, at: int, first: int, end: int) -> None:
            part, is_shift = column[at : at + PART], self.is_shift[at : at + PART]
            part[~is_shift] = own.at(slice(at - first, at + len(part) - end))
            if shifts:
                part[is_shift] = shifts.at(slice(first, end))

        for name in list(self.differences):
            own, shifts = self.differences.pop(name), self.shifts.pop(name, None)
            kind = (shifts if shifts and name == "kind" else own).values.dtype
            table[name] = np.empty(len(self.is_shift), np.float32 if kind == np.float16 else kind)
            side_by_side(
                *(
                    partial(write, table[name], own, shifts, *each)
                    for each in zip(starts, before, before[1:], strict=False)
                )
            )
        return {name: table[name] for name in COLUMNS["measurements"] if name in table}


def measurement_columns(
    problem: Linearised, fit: Residuals, doppler: Doppler | None, time_ns: Ints
) -> MeasurementColumns:
    measurements, rows = problem.measurements, problem.measurements.rows
    by_sighting = {
        "elevation_deg": _Source(np.degrees(problem.view.elevation_rad)),
        "azimuth_deg": _Source(np.degrees(problem.view.azimuth_rad)),
        "satellite": _Source(satellite_names(measurements.sighting_satellite)),
        "time_gpst": _Source(to_datetime(time_ns), (measurements.sighting_epoch,)),
    }

    def seen_at(sighting: Ints) -> dict[str, _Source]:
        return {name: _Source(values, (sighting, *indices)) for name, (values, indices) in by_sighting.items()}

    differences = {
        "residual_m": _Source(fit.residual_m),
        "normalised_residual": _Source(fit.normalised),
        "weight": _Source(fit.weight),
        "cn0_dbhz": _Source(rows.cn0_dbhz),
        "outlier": _Source(fit.outlier),
        "sd_m": _Source(row_sd_m(problem, fit.weights.noise)),
        "base_cn0_dbhz": _Source(rows.base_cn0_dbhz),
        "arc": _Source(problem.arcs.of_row),
        **seen_at(rows.sighting),
        "signal": _Source(np.array([group.signal for group in measurements.groups], dtype="S"), (rows.group,)),
        "kind": _Source(np.array([group.kind for group in measurements.groups], dtype="S"), (rows.group,)),
    }
    shown, flagged = doppler_flags(problem, doppler) if doppler else np.zeros((2, 0), dtype=bool)
    is_shift = np.zeros(len(rows.group) + np.count_nonzero(shown), dtype=bool)
    if not (doppler and shown.any()):
        return MeasurementColumns(differences, {}, is_shift)

    sighting, count = doppler.sighting[shown], int(np.count_nonzero(shown))
    place = np.searchsorted(measurements.epoch, measurements.sighting_epoch[sighting], side="right")
    is_shift[place + np.arange(count)] = True
    shifts = {
        "residual_m": _Source(doppler.fit.residual_m[shown]),
        "normalised_residual": _Source(doppler.fit.normalised[shown]),
        "weight": _Source(doppler.fit.weight[shown]),
        "cn0_dbhz": _Source(doppler.cn0_dbhz[shown]),
        "outlier": _Source(flagged[shown]),
        "sd_m": _Source(doppler.fit.sd_m[shown]),
        "base_cn0_dbhz": _Source(np.broadcast_to(np.nan, count)),
        "arc": _Source(np.broadcast_to(-1, count)),
        **seen_at(sighting),
        "signal": _Source(np.array([code for _, code in doppler.keys], dtype="S"), (doppler.key[shown],)),
        "kind": _Source(np.broadcast_to(b"doppler", count)),
    }
    return MeasurementColumns(differences, shifts, is_shift)
