"""The tables of double-difference ambiguities and of their history."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, take_or
from gnss_huber.core.signals import satellite_names
from gnss_huber.core.solution import Table
from gnss_huber.core.times import to_datetime
from gnss_huber.estimation.solving.history import History, difference_variance, places
from gnss_huber.model.arcs import Arcs
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.sampling import Sample
from gnss_huber.model.slips import REASONS
from gnss_huber.solver.factor import Factor


def ambiguities_table(problem: Sample, gamma: Floats, factor: Factor, fixed_cycles: Floats, time_ns: Ints) -> Table:
    arcs, value_m = problem.arcs, take_or(gamma, problem.model.arc_entry, 0.0)
    arc, sd_cycles = np.flatnonzero(arcs.reference >= 0), np.full(arcs.count, np.nan)
    sd_cycles[arc] = np.sqrt(_variances_m2(problem, factor, arc)) / arcs.wavelength_m[arc]
    cycles = _cycles(arcs, np.arange(arcs.count), value_m - value_m[arcs.reference])
    return ambiguity_rows(problem, cycles, sd_cycles, fixed_cycles, time_ns)


def ambiguity_rows(
    problem: Linearised, cycles: Floats, sd_cycles: Floats, fixed_cycles: Floats, time_ns: Ints
) -> Table:
    """A row for each arc but the datums. The figures (A,) are each arc's against its reference; NaN if not fixed."""
    arcs = problem.arcs
    arc = np.flatnonzero(arcs.reference >= 0)
    reference = arcs.reference[arc]
    signals = np.array([group.signal for group in problem.measurements.groups], dtype="S")
    return {
        "satellite": satellite_names(arcs.satellite[arc]),
        "reference_satellite": satellite_names(arcs.satellite[reference]),
        "signal": signals[arcs.group[arc]],
        "start_gpst": to_datetime(time_ns[arcs.first[arc]]),
        "end_gpst": to_datetime(time_ns[arcs.last[arc]]),
        "reference_start_gpst": to_datetime(time_ns[arcs.first[reference]]),
        "epochs": arcs.length[arc],
        "cycles": cycles[arc],
        "sd_cycles": sd_cycles[arc],
        "fixed_cycles": fixed_cycles[arc],
        "reason": np.array(REASONS, dtype="S")[arcs.reason[arc]],
    }


def history_table(problem: Sample, history: History, time_ns: Ints) -> Table:
    arcs = problem.arcs
    arc, block, value_m, variance_m2 = (np.concatenate(column) for column in zip(*history.ambiguities, strict=True))
    cycles, sd_cycles = _cycles(arcs, arc, value_m), np.sqrt(variance_m2) / arcs.wavelength_m[arc]
    return history_rows(arcs, arc, time_ns[problem.model.epoch[block]], cycles, sd_cycles)


def history_rows(arcs: Arcs, arc: Ints, time_ns: Ints, cycles: Floats, sd_cycles: Floats) -> Table:
    order = np.argsort(arc, kind="stable")
    return {
        "ambiguity": (np.cumsum(arcs.reference >= 0) - 1)[arc][order],
        "time_gpst": to_datetime(time_ns[order]),
        "cycles": cycles[order],
        "sd_cycles": sd_cycles[order],
    }


def _cycles(arcs: Arcs, arc: Ints, difference_m: Floats) -> Floats:
    """The whole cycles that were taken off beforehand go back in."""
    return difference_m / arcs.wavelength_m[arc] + (arcs.whole_cycles[arc] - arcs.whole_cycles[arcs.reference[arc]])


def _variances_m2(problem: Sample, factor: Factor, arc: Ints) -> Floats:
    """Of each arc less its reference, taken at a block where both are alive."""
    arcs, model = problem.arcs, problem.model
    block = np.searchsorted(model.epoch, np.maximum(arcs.first[arc], arcs.first[arcs.reference[arc]]))
    order, variance_m2 = np.argsort(block), np.zeros(len(arc))
    for k, entries, covariance in factor.sweep(np.unique(block)):
        rows = order[slice(*np.searchsorted(block, [k, k + 1], sorter=order))]
        ours, theirs = (places(entries, model.arc_entry[each]) for each in (arc[rows], arcs.reference[arc[rows]]))
        variance_m2[rows] = difference_variance(covariance, ours, theirs)
    return variance_m2
