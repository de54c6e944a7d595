import numpy as np
import pytest
import xarray
from made_up_solution import AXES, at_seconds, made_up_solution, without_report

from gnss_huber import GnssHuberError
from gnss_huber.core.events import Events
from gnss_huber.core.observations import Observations, Setup
from gnss_huber.core.times import from_datetime
from gnss_huber.outputs.events import place_events
from gnss_huber.outputs.formats.pos import write_events_pos
from gnss_huber.outputs.georeferencing import Georeferencing
from gnss_huber.outputs.results import write_results
from gnss_huber.readers.config import load_settings
from gnss_huber.readers.mrk import events_of, read_mrk
from gnss_huber.settings import Settings

REST = "35.60000000,Lat\t139.70000000,Lon\t65.000,Ellh\t1.2, 1.1, 2.5\t50,Q"
# 2021-09-22 06:30:00 is second 282600 of GPS week 2176
MRK = f"""1\t282601.500000\t[2176]\t    12,N\t    -7,E\t   194,V\t{REST}
2\t-259200.000000\t[-522]\t     0,N\t     0,E\t     0,V\t{REST}
3\t282601.750000\t[2176]\t     0,N\t     0,E\t     0,V\t{REST}
4\t282603.000000\t[2176]\t    12,N\t    -7
"""


def placed(solution, seconds):
    return place_events(Events.from_times(from_datetime(at_seconds(seconds))), solution)


def rover(tags_s=range(8), events_s=(), **more):
    tags_ns, events_ns = (from_datetime(at_seconds(seconds)) for seconds in (tags_s, events_s))
    return Observations("rover.obs", tags_ns, None, {}, (Setup(0),), event_time_ns=tuple(events_ns), **more)


def enu(table):
    return np.column_stack([table[f"{axis}_m"] for axis in AXES])


def survey_flight(seconds, radius_m):
    """10 m/s along 40 m legs, joined by half circles that begin and end abruptly."""
    lap_m = 40 + np.pi * radius_m
    leg, along_m = np.divmod(10 * np.asarray(seconds), lap_m)
    angle = np.maximum(along_m - 40, 0) / radius_m
    out_m = np.minimum(along_m, 40) + radius_m * np.sin(angle)
    across_m = radius_m * (2 * leg + 1 - np.cos(angle))
    return np.column_stack([np.where(leg % 2, 40 - out_m, out_m), across_m, 50 + np.sin(seconds)])


@pytest.mark.parametrize("radius_m", [15, 25])
def test_interpolation_adds_under_a_centimetre_at_10_m_s_and_5_hz(radius_m):
    epochs_s, events_s = np.arange(600) / 5, np.random.default_rng(1).uniform(0, 119.8, 5000)
    table, _, _ = placed(made_up_solution(epochs_s, survey_flight(epochs_s, radius_m)), events_s)
    assert np.linalg.norm(enu(table) - survey_flight(events_s, radius_m), axis=1).max() < 0.01


def test_the_uncertainty_covers_the_interpolation_at_a_slow_rate():
    epochs_s, events_s = np.arange(120.0), np.random.default_rng(1).uniform(0, 119, 2000)
    table, _, _ = placed(made_up_solution(epochs_s, survey_flight(epochs_s, 10)), events_s)
    error_m = np.linalg.norm((enu(table) - survey_flight(events_s, 10))[:, :2], axis=1)
    assert np.percentile(error_m, 95) > 0.1  # several times the positions' own uncertainty
    assert np.mean(error_m < 2 * np.hypot(table["sd_east_m"], table["sd_north_m"])) > 0.95


def test_an_event_beyond_the_positions_gets_a_reason_and_no_guess():
    table, part, warnings = placed(made_up_solution([0, 1, 2, 3, 5, 6, 7, 20]), [-0.1, 0, 2.9, 3, 4, 5.1, 20, 20.1])
    assert list(table["reason"]) == [
        *("before the first position", "", "", "", "in a gap between positions", "", "", "after the last position")
    ]
    np.testing.assert_allclose(table["east_m"], [np.nan, 100, 108.7, 109, np.nan, 115.3, 160, np.nan], atol=1e-6)
    np.testing.assert_allclose(table["sd_north_m"][table["status"] == "float"], [0.02] * 5, atol=1e-6)
    assert (part["read"], part["placed"]) == (8, 5)
    assert str(warnings[0]).startswith("3 of 8 camera events have no position")


@pytest.mark.parametrize("status", ["code", "bridged"])
def test_a_weak_position_spoils_only_the_events_beside_it(status):
    solution = made_up_solution()
    solution.tables["positions"]["status"] = np.where(np.arange(8) == 4, status, "float")
    solution.tables["positions"]["x_m"][4] += 3
    table, _, _ = placed(solution, [2.5, 3.5])
    assert list(table["status"]) == ["float", status]
    assert table["east_m"][0] == pytest.approx(107.5, abs=1e-6)


def test_a_static_event_gets_the_position_of_its_occupation():
    table, _, _ = placed(made_up_solution([0, 10], points=["A", "B"]), [-1, 0.2, 5, 10.3])
    np.testing.assert_allclose(table["east_m"], [np.nan, 100, np.nan, 130])


@pytest.mark.parametrize("text", [MRK, MRK.replace("\t", "  "), MRK.replace(".", ","), MRK.replace("\t", ",")])
def test_each_photo_of_an_mrk_file_gets_its_lever_arm_or_a_reason(text):
    solution = made_up_solution()
    solution.summary["rover"]["antenna_height_m"] = 0.1
    table, _, _ = place_events(read_mrk("a.MRK", text.encode()), solution)
    assert list(table["number"]) == [1, 2, 3, 4]
    assert list(table["reason"]) == ["", "no valid time in the file", "", "no lever arm in the file"]
    expected_m = [[104.5 - 0.007, 194 + 0.012, 5.15 + 0.1 - 0.194], [105.25, 193, 5.175 + 0.1]]
    np.testing.assert_allclose(enu(table)[[0, 2]], expected_m, atol=1e-4)


def test_a_lever_arm_starts_at_the_phase_centre_wherever_that_is_from_the_marker():
    solution = made_up_solution()
    solution.summary["rover"] |= {"antenna_height_m": 0.1, "phase_centre_height_m": 0.06}
    solution.summary["rover"]["antenna_offset_enu_m"] = [0.02, -0.03, 0.1]
    table, _, _ = place_events(read_mrk("a.MRK", MRK.encode()), solution)
    np.testing.assert_allclose(enu(table)[2], [105.25 + 0.02, 193 - 0.03, 5.175 + 0.16], atol=1e-4)


@pytest.mark.parametrize(("clock_s", "step"), [(0.005, 2), (-0.008, 2), (0.07, 1)])
@pytest.mark.parametrize("in_gps_time", [False, True])
def test_the_receivers_own_events_lose_the_clock_error_of_its_tags(clock_s, step, in_gps_time):
    tags_s, true_s = np.arange(80) / 10, np.array([2.03, 6.48])
    error_s = clock_s + 0.001 * (tags_s > 4)
    marks_s = true_s if in_gps_time else true_s + clock_s + [0, 0.001]
    events = events_of(rover(tags_s, marks_s, events_in_gps_time=in_gps_time), [])
    table, _, _ = place_events(events, made_up_solution((tags_s - error_s)[::step]))
    np.testing.assert_allclose(table["east_m"], 100 + 3 * true_s, atol=1e-5)
    assert np.abs(table["time_gpst"] - at_seconds(true_s)).max() < np.timedelta64(1, "us")


def test_every_mrk_file_is_used_and_a_copy_counts_once():
    texts = {"a.MRK": MRK, "b.MRK": MRK.replace("282601.", "282605."), "copy.MRK": MRK}
    events = events_of(rover(), [read_mrk(name, text.encode()) for name, text in texts.items()])
    table, part, _ = place_events(events, made_up_solution())
    assert sorted(table["source"]) == ["a.MRK"] * 4 + ["b.MRK"] * 4
    assert (part["source"], part["placed"]) == ("a.MRK, b.MRK", 4)


def test_one_events_file_is_stored_as_text_and_several_as_a_list(tmp_path):
    assert Settings().updated({"events": ("a.MRK",)}).as_keys()["events"] == "a.MRK"
    (tmp_path / "job.toml").write_text('events = ["a.MRK", "b.MRK"]')
    settings = load_settings(tmp_path / "job.toml", {})
    assert settings.as_keys()["events"] == [str(tmp_path / "a.MRK"), str(tmp_path / "b.MRK")]
    assert Settings().updated(settings.as_keys()) == settings


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[2176]", "[2087]", r"a\.MRK  GPS week 2087, 2020-01-08 06:30:02.*\n  rover\.obs  GPS week 2176"),
        ("\t2826", "\t2862", r"a\.MRK  GPS week 2176, 2021-09-22 07:30:02"),
        ("[2176]", "[-522]", "no event with a valid time"),
    ],
)
def test_an_mrk_file_of_another_flight_is_refused_with_its_week(old, new, said):
    with pytest.raises(GnssHuberError, match=said):
        events_of(rover(), [read_mrk("good.MRK", MRK.encode()), read_mrk("a.MRK", MRK.replace(old, new).encode())])


def test_lines_that_are_no_events_are_named():
    assert "the first being line 2" in str(read_mrk("a.MRK", MRK.replace("2\t-259", "junk").encode()).warnings[0])
    with pytest.raises(GnssHuberError, match=r"a\.MRK holds no camera events"):
        read_mrk("a.MRK", b"photo,time\n1,06:30\n")


def test_events_reach_the_files_with_their_grid_coordinates(tmp_path):
    settings = without_report(crs="EPSG:32654", kml=True, geojson=True)
    solution = Georeferencing.prepare(settings).add_to(made_up_solution(), read_mrk("a.MRK", MRK.encode()))
    write_results(tmp_path, solution, settings)
    lines = (tmp_path / "events.csv").read_text().splitlines()
    assert lines[1].startswith("1,2021-09-22T06:30:01.500,") and lines[2].startswith("2,,,")
    stored = xarray.load_dataset(tmp_path / "solution.nc")
    assert list(stored.event_time_gpst.isnull()) == [False, True, False, False]
    assert list(stored.event_easting_m.isnull()) == [False, True, False, True]
    assert (tmp_path / "solution.geojson").read_text().count('"kind": "event"') == 2


def test_a_moving_bases_error_counts_once_in_the_events_pos_file(tmp_path):
    solution = made_up_solution()
    solution.tables["positions"]["base_sd_m"] = np.full(8, 2.0)
    solution.tables["events"], _, _ = placed(solution, [3.0])
    write_events_pos(solution, tmp_path / "events.pos")
    sd_neu_m = (tmp_path / "events.pos").read_text().splitlines()[-1].split()[7:10]
    assert [float(each) for each in sd_neu_m] == pytest.approx([2.0] * 3, abs=0.01)
