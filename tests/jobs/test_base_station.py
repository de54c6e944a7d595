"""A base's marker, antenna and height, from whichever of them its messages and the user give."""

from dataclasses import replace

import made_up_logs as made
import numpy as np
import pytest
from simulated_baseline import CLEAN, distances_m, errors_enu_m, keeping, solve

from gnss_huber.core.antennas import NULL_ANTENNA, Antenna, Pattern
from gnss_huber.core.frames import displaced
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation import solve_baseline
from gnss_huber.jobs.simulate import observe, simulate
from gnss_huber.model.differencing.base_holes import with_holes_filled
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.antenna_setup import mount_antennas
from gnss_huber.readers.receiver import read_observations
from gnss_huber.settings import Settings

SCENARIO = replace(CLEAN, duration_s=120, interval_s=2, baseline_m=300)
TRIPOD_M = SCENARIO.base.antenna_height_m


@pytest.fixture(scope="module")
def run():
    return simulate(SCENARIO)


def antenna_m(mark_m, east_m=0.0, up_m=0.0):
    return displaced(mark_m, (east_m, 0, TRIPOD_M + up_m))


@pytest.fixture
def read(tmp_path):
    def read(parts):
        (tmp_path / "base").write_bytes(b"".join(parts))
        return read_observations(tmp_path / "base", made.DATE)

    return read


@pytest.mark.parametrize(
    ("sent_m", "typed_m", "mark_east_m", "source", "codes"),
    [
        (None, None, 0, "derived", ["base-height-derived"]),
        (0, None, 0, "derived", ["base-height-derived"]),
        (None, None, 0.3, "assumed", ["height-unknown"]),
        (None, None, None, "not needed", []),
        (None, TRIPOD_M, None, "given", []),
        (0.4, TRIPOD_M, None, "given", []),
        (TRIPOD_M, None, 0, "header", []),
        (0.4, None, 0, "header", ["base-heights-disagree"]),
    ],
)
def test_the_antenna_stands_where_it_was_sent_or_the_user_is_asked(
    run, read, sent_m, typed_m, mark_east_m, source, codes
):
    base = read([made.position(antenna_m(run.base_xyz_m), sent_m), made.msm(7, made.SECOND, made.sky(signal_id=2))])
    mark_m = None if mark_east_m is None else np.array(displaced(run.base_xyz_m, (mark_east_m, 0, 0)))
    base = mount_antennas(run.rover, base, Settings(base_height_m=typed_m), None, False, mark_m).base
    (setup,) = base.setups
    assert (setup.height_source if setup.height_known else "assumed", [each.code for each in base.warnings]) == (
        source,
        codes,
    )
    if codes in ([], ["base-height-derived"]):
        used_m = displaced(base.header_xyz_m if mark_m is None else mark_m, setup.offset_enu_m)
        assert used_m == pytest.approx(antenna_m(run.base_xyz_m), abs=3e-4, rel=0)


def solved(run, base, mark_m=None, **settings):
    settings = Settings(fix=True, **settings)
    base = mount_antennas(run.rover, base, settings, None, False, mark_m).base
    return solve_baseline(run.rover, base, Orbits(run.ephemerides), settings, base_xyz_m=mark_m)


def outcome(solution):
    (finding,) = (each for each in solution.findings if each.code == "base-positions-differ")
    return finding.figures["outcome"]


@pytest.mark.parametrize("wandering", [False, True])
def test_a_position_that_is_put_right_under_unbroken_phases_holds_for_all_of_them(run, read, wandering):
    def station(epoch):
        return made.position(antenna_m(run.base_xyz_m, up_m=(epoch < 45) * (1 + 0.01 * epoch * wandering)))

    solution = solved(run, read(made.as_rtcm(run.base, station)))
    assert distances_m(solution, run).max() < 0.05 and not solution.summary["repairs"]


@pytest.mark.parametrize(
    ("east_m", "number", "typed"), [(3000, 2, False), (3000, 2, True), (60, 1, False), (0.8, 1, False)]
)
def test_a_base_that_moved_and_said_so_serves_from_both_places(run, read, east_m, number, typed):
    first, _ = observe(SCENARIO, replace(SCENARIO.base, duration_s=60))
    later, truth = observe(SCENARIO, replace(SCENARIO.base, start_s=60, east_m=east_m))
    parts = made.as_rtcm(first, lambda _: made.position(antenna_m(run.base_xyz_m), TRIPOD_M, 1), 1)
    there = made.position(antenna_m(truth.xyz_m[0]), TRIPOD_M, number)
    parts += made.as_rtcm(later, lambda epoch: there * (epoch >= 5), number)
    solution = solved(run, read(parts), np.array(run.base_xyz_m) if typed else None)
    fixed = solution.tables["positions"]["status"] == "fixed"
    assert fixed.mean() > 0.9 and distances_m(solution, run)[fixed].max() < 0.06
    assert outcome(solution).code == "base-at-each-position" and bool(outcome(solution).figures["unseen"]) == (
        east_m < 1
    )


def test_a_base_that_starts_again_on_its_typed_mark_stays_there(run, read):
    def station(epoch):
        return made.position(antenna_m(run.base_xyz_m, east_m=1.5 if epoch < 30 else -0.7), TRIPOD_M)

    restarted = replace(run.base, power_failure=np.arange(len(run.base.time_ns)) == 30)
    solution = solved(run, read(made.as_rtcm(restarted, station)), np.array(run.base_xyz_m))
    assert distances_m(solution, run).max() < 0.05 and outcome(solution).code == "base-at-given-position"


@pytest.mark.parametrize("name", ["ADVNULLANTENNA  NONE", "GPPNULLANTENNA"])
def test_a_null_antenna_is_calibrated_and_is_not_corrected_twice(name):
    pattern = Pattern(np.array([0, 0, 0.135]), (0, np.pi / 2), np.zeros((2, 2)))
    antenna = Antenna("TALL NONE", dict.fromkeys(NULL_ANTENNA.patterns, pattern))
    run = simulate(SCENARIO, rover=replace(SCENARIO.rover, antenna="TALL            NONE", calibration=antenna))
    base = replace(run.base, setups=(replace(run.base.setups[0], antenna=name),))
    base = mount_antennas(run.rover, base, Settings(base_antenna="TALL NONE"), None, False).base

    class OfAnyAntenna:
        def find(self, *_):
            return antenna

    solution = solve(replace(run, base=base), calibrations=OfAnyAntenna(), fix=True, mode="static")
    assert abs(errors_enu_m(solution, run)[0, 2]) < 0.02 and solution.summary["uncalibrated_height_sd_m"] == 0
    assert [each.code for each in base.warnings] == ["null-antenna-kept"]


@pytest.mark.parametrize(
    "sent",
    [
        lambda system, rows: rows.epoch % 2 == (system == "E"),
        lambda system, rows: (system == "G") | (rows.epoch % 5 == 0),
        lambda system, rows: (rows.epoch + rows.prn) % 3 > 0,
    ],
    ids=["systems in turn", "one system seldom", "satellites lost"],
)
def test_each_satellite_of_the_base_is_interpolated_between_its_own_epochs(sent):
    scenario = replace(SCENARIO, interval_s=1, duration_s=61)
    run = simulate(scenario, base=replace(scenario.base, clock_jumps=2))
    whole, holed = (solve(each, fix=True) for each in (run, replace(run, base=keeping(run.base, sent))))
    assert (holed.tables["positions"]["status"] == "fixed").all() and distances_m(holed, run).max() < 0.05
    assert len(holed.tables["ambiguities"]["satellite"]) == len(whole.tables["ambiguities"]["satellite"])
    counts = holed.summary["measurements"]["base"]
    assert counts["read"] == counts["used"] + sum(counts["dropped"].values()) and counts["interpolated"] > 0


def test_a_slip_inside_a_hole_is_not_interpolated_over(run):
    series, since_s = run.base.signals["G", "1C"], (run.base.time_ns - run.base.time_ns[0]) / SECOND_NS
    prn = np.bincount(series.prn, series.cn0_dbhz).argmax()
    slipped = replace(series, phase_cycles=series.phase_cycles + (series.prn == prn) * (since_s[series.epoch] > 60))
    base = replace(run.base, signals=run.base.signals | {("G", "1C"): slipped})
    base = keeping(
        base, lambda system, rows: (system != "G") | (rows.prn != prn) | (abs(since_s[rows.epoch] - 60) > 12)
    )
    filled = with_holes_filled(base, np.arange(len(since_s)), np.array(run.base_xyz_m), Orbits(run.ephemerides))
    broken, sound = (filled.signals["G", signal] for signal in ("1C", "2W"))
    assert np.isnan(broken.phase_cycles[broken.prn == prn]).sum() >= 11 and len(broken.prn) == len(series.prn)
    np.testing.assert_allclose(sound.phase_cycles, run.base.signals["G", "2W"].phase_cycles, rtol=0, atol=0.08)
