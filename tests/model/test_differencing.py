from dataclasses import replace

import numpy as np
import pytest
from simulated_baseline import keeping

from gnss_huber.core.observations import LLI_LOST_LOCK
from gnss_huber.jobs.simulate import Scenario, simulate
from gnss_huber.model import by_label
from gnss_huber.model.arcs import label_arcs
from gnss_huber.model.differencing import measurements as measurements_module
from gnss_huber.model.differencing.epochs import choose_epochs
from gnss_huber.model.differencing.exclusions import base_values_used
from gnss_huber.model.differencing.pairing import pair_receivers
from gnss_huber.model.motion.odometry import LEAST_M2, UNKNOWN_M2, bounded_displacements
from gnss_huber.model.receiver.lookup import rows_at, rows_of
from gnss_huber.model.receiver.tracking import lock_of, strong_dbhz
from gnss_huber.model.slips import find_breaks
from gnss_huber.physics.orbits import Orbits
from gnss_huber.settings import Settings

SCENARIO = Scenario(duration_s=90, interval_s=1, systems="GR", forest=True)
RUN = simulate(SCENARIO)
SERIES = RUN.rover.signals["G", "1C"].take(np.random.default_rng(0).random(len(RUN.rover.signals["G", "1C"].prn)) < 0.8)


def paired(base_interval_s):
    run, random = simulate(replace(SCENARIO, base_interval_s=base_interval_s)), np.random.default_rng(0)
    rover = keeping(run.rover, lambda _, series: random.random(len(series.prn)) < 0.9)
    epochs = choose_epochs(rover, run.base, Settings())
    return pair_receivers(rover, run.base, Orbits(run.ephemerides), epochs, np.array(run.base_xyz_m), None, Settings())


def test_rows_are_found_in_any_order():
    epoch, prn = np.random.default_rng(1).integers([-1, 0], [95, 34], (3000, 2)).T
    known = {key: row for row, key in enumerate(zip(SERIES.epoch.tolist(), SERIES.prn.tolist(), strict=True))}
    for order in np.arange(3000), np.lexsort((prn, epoch)):
        wanted = [known.get(key, -1) for key in zip(epoch[order].tolist(), prn[order].tolist(), strict=True)]
        assert rows_at(SERIES, epoch[order], prn[order]).tolist() == wanted
    assert (rows_at(SERIES.take(slice(0)), epoch, prn) == -1).all()
    np.testing.assert_array_equal(rows_of(SERIES, epoch[:99]), np.nonzero(epoch[:99, None] == SERIES.epoch))


def test_lock_holds_between_neighbouring_epochs_without_a_flag():
    series = replace(SERIES, lli=(np.arange(len(SERIES.prn)) % 13 == 0) * np.uint8(LLI_LOST_LOCK))
    for prn in np.unique(series.prn):
        rows = np.flatnonzero((series.prn == prn) & np.isfinite(series.phase_cycles))
        wanted = (np.diff(series.epoch[rows]) == 1) & (series.lli[rows[1:]] == 0)
        np.testing.assert_array_equal(lock_of(series).held(rows[:-1], rows[1:]), wanted)


@pytest.mark.parametrize("count", [1, 2, 11, 200])
def test_the_strong_level_is_a_percentile(count):
    cn0_dbhz = np.r_[np.random.default_rng(count).uniform(20, 50, count), np.nan]
    assert strong_dbhz(cn0_dbhz) == pytest.approx(np.nanpercentile(cn0_dbhz, 90))


@pytest.mark.parametrize("base_interval_s", [1, 5])
def test_a_base_value_counts_once(base_interval_s):
    m = paired(base_interval_s).measurements
    keys = [np.column_stack([side[m.epoch], m.rows.group, m.satellite]) for side in (m.epochs.before, m.epochs.after)]
    assert base_values_used(m) == len(np.unique(np.vstack(keys), axis=0))


@pytest.mark.parametrize("base_interval_s", [1, 5])
def test_rows_are_sorted_and_the_size_of_parts_changes_nothing(monkeypatch, base_interval_s):
    def stages():
        pair = paired(base_interval_s)
        m, still = pair.measurements, np.arange(pair.measurements.epochs.count) > 60
        misfit_m = m.misfit_m(pair.rover.view)
        breaks = find_breaks(m, pair.rover.view, np.full(len(misfit_m), 0.01), still, None)
        return np.column_stack([m.epoch, m.series(slice(None)), misfit_m, label_arcs(breaks, len(misfit_m))[0]])

    whole = stages()
    assert (np.diff(whole[:, :2] @ [1e5, 1]) > 0).all()
    for module in by_label, measurements_module:
        monkeypatch.setattr(module, "PART", 200)
    np.testing.assert_allclose(stages(), whole, rtol=0, atol=1e-6)


def test_a_steps_variances_are_held_within_bounds():
    random = np.random.default_rng(0)
    directions = np.linalg.qr(random.normal(size=(500, 3, 3)))[0]
    variance_m2 = 10 ** (random.uniform(-8, 7, (500, 1)) + random.uniform(-2, 2, (500, 3)))
    variance_m2[::9, :2] *= -1
    bounded = bounded_displacements(np.ones((500, 3)), directions * variance_m2[:, None] @ directions.mT)
    wanted_m2 = np.where(variance_m2[:, :1] > 0, np.sort(variance_m2).clip(LEAST_M2, UNKNOWN_M2), UNKNOWN_M2)
    np.testing.assert_allclose(np.linalg.eigvalsh(bounded.covariance_m2), wanted_m2, rtol=1e-6)
    np.testing.assert_array_equal(bounded.shift_m[:, 0], variance_m2[:, 0] > 0)
