"""Each check gives back what was spoiled, or names it."""

from dataclasses import replace

import numpy as np
import pytest
from shared_data import SHARED, needs_shared
from simulated_baseline import CLEAN, distances_m, sd_enu_m, solve

from benchmarks.spoilers import rewritten, with_base_moved, with_labels_exchanged, with_tags
from gnss_huber.core.ephemerides import PreciseOrbit
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.frames import cartesian, enu_axes, geodetic
from gnss_huber.core.observations import LLI_LOST_LOCK
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.concluding import stage as concluding
from gnss_huber.estimation.screening.stage import screen
from gnss_huber.estimation.screening.typing_slips import Terms
from gnss_huber.jobs.simulate import simulate
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.inputs import load_inputs
from gnss_huber.settings import Settings

RUN = simulate(replace(CLEAN, interval_s=1, duration_s=180, speed_m_s=8))
LATER = np.arange(180) >= 101
ROLES = pytest.mark.parametrize("role", ["rover", "base"])


def screened(run, base_m=None, **settings):
    base_m = run.base_xyz_m if base_m is None else base_m
    result = screen(BaselineData(run.rover, run.base, Orbits(run.ephemerides), Settings(**settings), base_m, None))
    return result.data, " ".join(map(str, result.findings)), sum(error.sd_m for error in result.extra_errors)


def changed(role, field, change):
    return rewritten(RUN, role, lambda key, each: replace(each, **{field: change(key, each, getattr(each, field))}))


@needs_shared
@pytest.mark.parametrize("case", ["galway-river", "hk-canyon", "hk-urban", "moflux-forest", "pasaia-22km"])
def test_rough_real_data_is_left_as_it_is(case):
    rover, base, nav = (
        str(SHARED / "baselines" / case / f"{name}.gz") for name in ("rover.obs", "base.obs", "brdc.nav")
    )
    inputs = load_inputs(rover, base, [nav])
    result = screen(BaselineData(inputs.rover, inputs.base, Orbits(inputs.ephemerides), Settings(), None, None))
    assert {finding.code for finding in result.findings} < {"base-from-header", "base-from-code"}
    assert all(result.data.rover.signals[key] is series for key, series in inputs.rover.signals.items())


@pytest.mark.parametrize("bands", [1, 2])
def test_a_storm_that_both_receivers_share_is_no_fault(bands):
    run = simulate(replace(CLEAN, interval_s=5, duration_s=3600, baseline_m=300, storm=1, forest=True, bands=bands))
    assert not screened(run)[1]


def test_without_repairs_a_fault_is_named_and_the_data_stays_as_read():
    run = with_tags(RUN, "rover", 1e-3 * LATER)
    repaired, left = (solve(run, fix=True, interval_s=5, repairs=each) for each in (True, False))
    assert [(each["code"], each["file"]) for each in repaired.summary["repairs"]] == [("tag-steps", "rover.obs")]
    assert left.summary["repairs"] == [] and "tag-steps" in [finding.code for finding in left.findings]
    assert np.array_equal(left.rover.time_ns, run.rover.time_ns)
    assert "fixed" in repaired.tables["positions"]["status"] and "fixed" not in left.tables["positions"]["status"]


@ROLES
@pytest.mark.parametrize(
    ("shift_s", "cause"),
    [
        (-18.0, "18 s early for its measurements, as if they were in UTC"),
        (9 * 3600.0, "9 hours late for its measurements, as if they were in local time"),
        (604_800.0, "1 week late"),
        (1.0 * LATER, "from 2024-03-12 10:01:42 to 10:03:00 (79 epochs) are 1 s late"),
        (1e-3 * LATER, "by +1 ms at 2024-03-12 10:01:41"),
        (-1e-3 * ~LATER, "by +1 ms at 2024-03-12 10:01:41"),
        (3e-4 * (np.arange(180) == 50), "by +0.3 ms at 2024-03-12 10:00:50 and by -0.3 ms"),
    ],
)
def test_wrong_tags_are_put_right(role, shift_s, cause):
    data, said, _ = screened(with_tags(RUN, role, shift_s))
    assert f"The time tags of {role}.obs" in said and cause in said
    assert np.abs(getattr(data, role).time_ns - getattr(RUN, role).time_ns).max() < 1000


def test_the_rovers_events_follow_its_corrected_tags():
    spoiled = with_tags(RUN, "rover", -18.0)
    early = replace(spoiled.rover, event_time_ns=tuple(time - 18 * 10**9 for time in RUN.rover.event_time_ns))
    assert screened(replace(spoiled, rover=early))[0].rover.event_time_ns == RUN.rover.event_time_ns != ()


def test_tags_that_are_all_off_by_milliseconds_are_found_from_the_other_receiver():
    data, said, extra_sd_m = screened(with_tags(RUN, "base", 0.0123))
    assert "base.obs" in said and "ms late against those of rover.obs" in said
    assert np.abs(data.base.time_ns - RUN.base.time_ns).max() < 5e5
    assert extra_sd_m > 0


def test_where_both_files_are_a_week_from_the_orbits_nobody_is_believed():
    with pytest.raises(GnssHuberError, match="either they or it have the wrong week"):
        screened(with_tags(with_tags(RUN, "rover", 604_800.0), "base", 604_800.0))


@ROLES
@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        (lambda _: -1, "opposite"),
        (lambda epoch: np.where(LATER[epoch], -1, 1), "from 2024-03-12 10:01:41 to 10:02:59, falls"),
        (lambda _: LIGHT_M_S / 1575.42e6, "in metres"),
    ],
)
def test_phase_of_another_sign_or_unit_is_given_back(role, factor, cause):
    run = changed(role, "phase_cycles", lambda key, each, old: old * (factor(each.epoch) if key == ("E", "1C") else 1))
    data, said, _ = screened(run)
    assert f"The phase of Galileo L1C in {role}.obs" in said and cause in said
    ours, true = (getattr(each, role).signals["E", "1C"].phase_cycles for each in (data, RUN))
    assert ours == pytest.approx(true, abs=1e-6)


def test_what_is_no_phase_of_its_band_is_left_out_and_counted():
    run = changed("base", "phase_cycles", lambda key, each, old: each.cn0_dbhz.astype(float) if key[0] == "E" else old)
    run = rewritten(run, "base", lambda key, each: run.base.signals["G", "1C"] if key == ("G", "2W") else each)
    data, said, _ = screened(run)
    assert "Galileo L1C L7Q in base.obs" in said and "another band's carrier" in said
    assert [key for key, each in data.base.signals.items() if np.isfinite(each.phase_cycles).any()] == [("G", "1C")]
    rows = {key: len(each.epoch) for key, each in run.base.signals.items()}
    assert sum(data.base.skipped.values()) == rows["E", "1C"] + rows["E", "7Q"] + 2 * rows["G", "2W"]


@pytest.mark.parametrize(("factor", "kept"), [(-1.0, True), (0.5, False)])
def test_wrong_doppler_is_turned_round_or_dropped_in_silence(factor, kept):
    data, said, _ = screened(changed("rover", "doppler_hz", lambda _, __, old: old * np.float32(factor)))
    true = RUN.rover.signals["G", "1C"].doppler_hz
    assert np.isfinite(true).all() and not said
    np.testing.assert_array_equal(data.rover.signals["G", "1C"].doppler_hz, true if kept else np.nan)


@pytest.mark.parametrize("unbroken", [True, False])
def test_flags_at_every_epoch_are_ignored_only_if_the_phase_runs_on(unbroken):
    random = np.random.default_rng(1)
    run = changed("rover", "phase_cycles", lambda _, __, old: old + (not unbroken) * random.uniform(-3, 3, len(old)))
    data, said, _ = screened(rewritten(run, "rover", lambda _, each: replace(each, lli=each.lli | LLI_LOST_LOCK)))
    assert "rover.obs flags a loss of lock at nearly every epoch" in said
    assert {bool(each.lli.any()) for each in data.rover.signals.values()} == {not unbroken}


@pytest.mark.parametrize("rival", [True, False])
def test_a_wrong_orbit_gives_way_to_its_rival_or_to_nothing(rival):
    records, time_ns = RUN.ephemerides.kepler, RUN.rover.time_ns[0]
    satellite = int(RUN.rover.signals["G", "1C"].prn[0])
    own = records["satellite"] == satellite
    for error_rad in (-0.01, 0.01):
        wrong = records[own]
        wrong["m0"] += error_rad
        kepler = np.r_[wrong, records if rival else records[~own]]
        data, said, _ = screened(replace(RUN, ephemerides=replace(RUN.ephemerides, kepler=kepler)))
        ours, true = (
            each.states(each.select(satellite, time_ns), time_ns) for each in (data.orbits, Orbits(RUN.ephemerides))
        )
        np.testing.assert_array_equal(ours.position_m, true.position_m if rival else np.nan)
        assert rival or said.count(f"orbit of G{satellite:02}") == 1


@pytest.mark.parametrize("late_s", [0, 18])
def test_precise_orbits_in_another_time_scale_give_way_to_the_broadcast_ones(late_s):
    broadcast, grid_ns = Orbits(RUN.ephemerides), RUN.rover.time_ns[0] + 300 * 10**9 * np.arange(-8, 9)
    time_ns, satellite = (each.ravel() for each in np.meshgrid(grid_ns, np.unique(RUN.ephemerides.kepler["satellite"])))
    states = broadcast.states(broadcast.select(satellite, time_ns), time_ns)
    file = PreciseOrbit("day.sp3", 300 * 10**9, satellite, time_ns + late_s * 10**9, states.position_m, states.clock_s)
    orbits = Orbits(RUN.ephemerides, [file])
    findings = screen(BaselineData(RUN.rover, RUN.base, orbits, Settings(), RUN.base_xyz_m, None)).findings
    assert ["The precise orbits in day.sp3" in str(finding) for finding in findings] == [True] * bool(late_s)
    assert orbits.is_precise(orbits.select(satellite[0], grid_ns[8])).item() == (not late_s)


def test_a_base_whose_later_part_is_dated_wrongly_is_made_whole():
    assert np.array_equal(screened(with_tags(RUN, "base", 3600.0 * LATER))[0].base.time_ns, RUN.base.time_ns)


@ROLES
def test_two_satellites_under_each_others_numbers_are_left_out(role):
    pair = RUN.rover.signals["G", "1C"].prn[:2].astype(int)
    data, said, _ = screened(with_labels_exchanged(RUN, role, pair, slice(101, 180)))
    assert all(f"The code of G{prn:02} in {role}.obs" in said for prn in pair)
    series = getattr(data, role).signals["G", "2W"]
    assert 95 <= series.epoch[np.isin(series.prn, pair)].max() <= 100


@pytest.mark.parametrize(
    ("east_m", "moved", "undecided"), [(0.06, LATER, True), (40.0, LATER, False), (40.0, ~LATER, False)]
)
def test_only_the_base_that_stood_in_its_place_is_kept(east_m, moved, undecided):
    data, said, extra_sd_m = screened(with_base_moved(RUN, np.outer(moved, [east_m, 0, 0])))
    assert "The base in base.obs moved by" in said and "near 2024-03-12 10:01:4" in said
    assert np.isin(data.base.time_ns, RUN.base.time_ns[~moved]).all()
    assert len(data.base.time_ns) >= (~moved).sum() - 3
    assert extra_sd_m == pytest.approx(undecided * east_m / 2, abs=0.01)


def test_what_a_repair_leaves_open_reaches_the_status_and_the_standard_deviations():
    run = with_base_moved(RUN, np.outer(~LATER, [0.4, 0, 0]))
    solution = solve(run, fix=True, interval_s=5)
    assert "fixed" not in solution.tables["positions"]["status"]
    assert (distances_m(solution, run) < 2 * np.linalg.norm(sd_enu_m(solution), axis=1)).all()


def test_a_trajectory_that_leaves_the_code_is_caught_whatever_the_cause(monkeypatch):
    def astray(*arguments, honest=concluding.fill_in):
        residuals, trajectory, least_squares_m = honest(*arguments)
        return (
            residuals,
            replace(trajectory, position_m=trajectory.position_m + 30.0 * LATER[::5, None]),
            least_squares_m,
        )

    monkeypatch.setattr(concluding, "fill_in", astray)
    solution = solve(RUN, interval_s=5)
    status = solution.tables["positions"]["status"]
    assert "from where the code of rover.obs and base.obs alone puts the rover" in str(solution.findings[0])
    assert set(status[LATER[::5]]) == {"code"} and set(status[:15]) == {"float"}
    assert (distances_m(solution, RUN) < 4 * np.linalg.norm(sd_enu_m(solution), axis=1)).all()


def test_phase_that_is_noisier_than_a_carrier_can_be_counts_as_code():
    random = np.random.default_rng(1)
    run = changed("rover", "phase_cycles", lambda _, __, old: old + random.normal(0, 2, len(old)))
    solution = solve(run, interval_s=5)
    assert "which no carrier phase does" in str(solution.findings[0])
    assert set(solution.tables["positions"]["status"]) == {"code"}


@pytest.mark.parametrize(
    ("run", "base_m", "cause"),
    [
        (replace(RUN, rover=RUN.base, base=RUN.rover), RUN.rover.header_xyz_m, "rover.obs was given as the base, but"),
        (changed("base", "code_m", lambda _, __, old: old * np.nan), None, "base.obs has no code"),
        (changed("rover", "code_m", lambda _, __, old: old * 1.01), None, "code in rover.obs does not fit the orbits"),
    ],
)
def test_what_cannot_be_mended_is_refused(run, base_m, cause):
    with pytest.raises(GnssHuberError, match=cause):
        screened(run, base_m)


def test_a_base_height_above_sea_level_is_remarked_on():
    base_m = np.array(RUN.base_xyz_m)
    assert "m too low. A height above sea level" in screened(RUN, base_m - 20 * enu_axes(base_m)[2])[1]
    assert not screened(RUN, base_m - 5 * enu_axes(base_m)[2])[1]


def test_a_wrong_base_position_is_answered_in_the_terms_that_were_typed():
    lat, lon, height = map(float, geodetic(RUN.base_xyz_m))
    with pytest.raises(
        GnssHuberError, match=r"(?s)longitude -138\.000000.*longitude 138\.0000.*longitude has the wrong"
    ):
        screened(RUN, cartesian(lat, -lon, height), base_llh=(lat, -lon, height))


LLH, XYZ, GRID = ("latitude", "longitude", "height"), ("X", "Y", "Z"), ("easting", "northing", "height")
MEASURED = {LLH: (35.132, -79.624, 75.8), XYZ: (-3978242, 3382841, 3649903), GRID: (612_345, 213_456, 75.8)}


@pytest.mark.parametrize(
    ("names", "typed", "cause"),
    [
        (LLH, (-79.624, 35.132, 75.8), "latitude and longitude are exchanged"),
        (LLH, (35.132, -79.624, 248.7), "the height is in feet"),
        (LLH, (35.07552, -79.37264, 75.8), "DD.MMSS"),
        (LLH, (35.0792, -79.3744, 75.8), "DD.MMmm"),
        (LLH, (35.132, 79.624, 248.7), "the height is in feet and the longitude has the wrong sign"),
        (XYZ, (-3978242, 3649903, 3382841), "Y and Z are exchanged"),
        (XYZ, (-3978242, 3328841, 3649903), "Only the Y is off"),
        (GRID, (213_456, 612_345, 75.8), "easting and northing are exchanged"),
        (GRID, (2_009_006, 700_315, 75.8), "in feet, and the grid in metres"),
    ],
)
def test_the_likely_slip_is_named(names, typed, cause):
    assert cause in str(Terms(names, np.array(typed), np.array(MEASURED[names])).likely_slip())
