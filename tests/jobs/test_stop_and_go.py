import csv
import re
from dataclasses import replace

import numpy as np
import pyproj
import pytest
from report_pages import Page

from gnss_huber import GnssHuberError
from gnss_huber.core.antennas import Antenna, Pattern
from gnss_huber.core.frames import enu_axes, geodetic
from gnss_huber.core.times import from_datetime
from gnss_huber.jobs.baseline import run_job
from gnss_huber.jobs.simulate import Scenario, simulate, write
from gnss_huber.jobs.simulate.scenario import walk
from gnss_huber.jobs.stop_and_go import StopAndGo
from gnss_huber.outputs.points.visits import point_list
from gnss_huber.settings import Settings


def simulated(folder, count):
    stops = walk(count)
    run = simulate(Scenario(stops=stops, field_book=True, duration_s=stops[-1].end_s + 5, interval_s=1, systems="GE"))
    write(run, folder)
    return run, folder


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("short"), 4)


def solved(survey, book=None, output=None, **keys):
    run, folder = survey
    path = folder / ("book.csv" if book is None else "changed.csv")
    if book is not None:
        path.write_text(book)
    settings = Settings().updated({"points": path, "fix": True, "base_xyz": run.base_xyz_m, "report": False} | keys)
    return run_job(folder / "rover.obs", folder / "base.obs", [], settings, output)


def book_of(survey):
    return (survey[1] / "book.csv").read_text()


def test_twenty_stops_of_ten_seconds_are_fixed_within_two_centimetres(tmp_path):
    run, _ = survey = simulated(tmp_path, 20)
    assert "19:00:02.0 UTC+09:00" in book_of(survey)  # 10:00:20 GPS time
    solution = solved(survey, output=tmp_path / "out")
    positions = solution.tables["positions"]
    assert positions["point"].tolist() == [stop.name for stop in run.scenario.stops]
    assert set(positions["status"]) == {"fixed"}
    true_m = run.truth.xyz_m[[int(stop.start_s) + 5 for stop in run.scenario.stops]]
    assert np.linalg.norm(np.column_stack([positions[f"{axis}_m"] for axis in "xyz"]) - true_m, axis=1).max() < 0.02
    assert not solution.summary["warnings"]

    with (tmp_path / "out/points.csv").open() as file:
        rows = list(csv.reader(file))
    assert rows[0][:5] == ["point", "northing", "easting", "height", "description"]
    assert len(rows) == 1 + 19
    local_m = (true_m[0] - run.base_xyz_m) @ enu_axes(run.base_xyz_m).T
    assert [float(each) for each in rows[1][1:4]] == pytest.approx([local_m[1], local_m[0], 610], abs=0.02)


def test_a_stop_without_data_a_misnamed_one_and_a_tilted_pole_are_named_and_fail(short):
    titles, *rows = book_of(short).splitlines()
    rows[3] = "102" + rows[3][3:]
    rows[2] += ",10"
    late = "105,,2.0,2024-03-12 20:00:00 UTC+09:00,2024-03-12 20:00:10 UTC+09:00"
    solution = solved(short, "\n".join([titles + ",Tilt angle", *rows, late]), tolerance="5cm")
    listed, said = point_list(solution), " ".join(solution.summary["warnings"])
    assert dict(zip(listed.texts("point"), listed.verdicts(), strict=True)) == {
        "101": "pass",
        **dict.fromkeys(("102", "103", "105"), "fail"),
    }
    assert re.search(r"no usable data for 105 \(2024-03-12 11:00:18 GPS time, line 6\)", said)
    assert re.search(r"visits to 102 differ by (20\.00|19\.99)", said)
    assert re.search(r"tilted at 103.* 0\.35 m beside", said)


def test_a_span_in_which_the_rover_moved_is_named_and_fails(short):
    titles, *rows = book_of(short).splitlines()
    rows[1] = rows[1].replace("19:00:42", "19:00:52")
    solution = solved(short, "\n".join([titles, *rows]), tolerance="5cm")
    assert any("moved" in warning and "102" in warning for warning in solution.summary["warnings"])
    assert point_list(solution).verdicts() == ["pass", "fail", "pass"]
    assert point_list(solution).texts("doubt") == ["", "rover moved", ""]


@pytest.mark.parametrize("end", ["10:01:57", "10:02:05"])
def test_a_span_of_steady_walking_is_named_and_spoils_no_other(short, end):
    listed = point_list(solved(short, f"{book_of(short)}X,,2.0,10:01:55 GPST,{end} GPST", tolerance="5cm"))
    assert listed.texts("doubt") == ["", "", "", "rover moved"]
    assert listed.texts("status") == ["fixed", "fixed", "fixed", "float"]


def test_a_book_of_one_stop_gets_no_warning(short):
    assert not solved(short, "\n".join(book_of(short).splitlines()[:2])).summary["warnings"]


def test_local_times_without_their_zone_are_refused_with_the_zone_that_fits(short):
    with pytest.raises(GnssHuberError, match=r"--points-zone UTC\+09:00, which would fit"):
        solved(short, book_of(short).replace(" UTC+09:00", ""))


def marked(survey, tmp_path, book, antenna="SIMULATED       NONE", calibrations=None, **keys):
    (tmp_path / "book.csv").write_text(book)
    rover = replace(survey[0].rover, setups=(replace(survey[0].rover.setups[0], antenna=antenna),))
    stops = StopAndGo.read(str(tmp_path / "book.csv"), rover, Settings().updated(keys), calibrations)
    return [setup for setup in stops.marked().setups if not setup.moving], " ".join(map(str, stops.warnings))


class TenCentimetres:
    def find(self, name):
        return Antenna(name, {("G", "1"): Pattern(np.array([0, 0, 0.1]), (0, 1.6), np.zeros((2, 2)))})


@pytest.mark.parametrize(
    ("antenna", "calibrations", "pole_m", "warned"),
    [("EML_REACH_RS2   NONE", None, 1.866, False), ("OTHER", TenCentimetres(), 1.9, False), ("", None, 2.0, True)],
)
def test_emlids_heights_lose_the_receivers_own_offset_once(short, tmp_path, antenna, calibrations, pole_m, warned):
    book = book_of(short).replace("Start,End", "Averaging start,Averaging end")
    setups, said = marked(short, tmp_path, book, antenna, calibrations)
    assert setups[0].offset_enu_m[2] == pytest.approx(pole_m)
    assert ("receiver's own offset" in said) == warned


def test_a_given_height_serves_where_the_book_has_none(short, tmp_path):
    setups, said = marked(short, tmp_path, book_of(short).replace("2.000", "", 1), rover_height="1.5")
    assert ([setup.offset_enu_m[2] for setup in setups], said) == ([1.5, 2, 2, 2], "")
    assert short[0].rover.time_ns[setups[0].first_epoch] == from_datetime("2024-03-12T10:00:20")


def with_column(book, title, cells):
    return "\n".join(f"{line},{cell}" for line, cell in zip(book.splitlines(), [title, *cells], strict=True))


def test_each_row_has_the_offset_of_its_own_receiver(short, tmp_path):
    book = book_of(short).replace("Start,End", "Collection start,Collection end")
    setups, said = marked(
        short, tmp_path, with_column(book, "Device type", ["Reach RS+", "RS2+", "Reach RS4 Pro", "Reach RX2"])
    )
    assert [setup.offset_enu_m[2] for setup in setups] == pytest.approx([1.935, 1.866, 1.905, 2])
    assert "not known for Reach RX2." in said


@pytest.mark.parametrize(
    ("change", "verdicts", "said"),
    [
        (lambda book: book.replace("Start,End", "Averaging start,Averaging end"), ["fail"] * 3, "own offset"),
        (lambda book: book.replace("Antenna height", "Jalon").replace("2.000", "2.2"), ["fail"] * 3, "not used: Jalon"),
        (lambda book: book.replace("Antenna height", "Jalon"), ["pass"] * 3, "not used: Jalon"),  # as in the header
        (
            lambda book: book.replace("post,2.000", "post,").replace("hole,2.000", "hole,1.8"),
            ["pass", "fail", "pass"],
            "102",
        ),
        (lambda book: book.replace("post,2.000", "post,two"), ["pass", "pass", "fail"], "line 3"),
    ],
)
def test_a_height_that_is_not_known_stops_a_point_from_passing(short, change, verdicts, said):
    solution = solved(short, change(book_of(short)), tolerance="2cm 5cm")
    assert point_list(solution).verdicts() == verdicts
    assert said in " ".join(solution.summary["warnings"])


def test_the_summary_accounts_for_every_line_and_cuts_no_list_short(short):
    titles, *rows = book_of(short).splitlines()
    late = [f"L{n},,2,11:{n}:00 GPST,11:{n}:09 GPST" for n in range(10, 60)]
    summary = solved(short, "\n".join(["Mill Lane", titles, *rows, rows[1], "S1,,,,", *late]), start="10:00:40").summary
    assert summary["field_book"]["lines"] == {
        "read": 58,
        "used": 3,
        "dropped": {
            "above the titles": [1],
            "titles": [2],
            "outside the chosen start and end": [3],
            "repeats an earlier line": [7],
            "no times": [8],
            "no usable data": list(range(9, 59)),
        },
    }
    (at,) = (at for at, each in enumerate(summary["findings"]) if each["code"] == "stops-without-data")
    assert len(summary["findings"][at]["figures"]["stops"]) == 50
    assert "and 42 more" in summary["warnings"][at]


def with_positions(survey, off_enu_m, status="SINGLE", crs=None):
    """Each row with the true place of its stop, moved by this much."""
    run = survey[0]
    true_m = run.truth.xyz_m[[int(stop.start_s) + 5 for stop in run.scenario.stops]]
    lat, lon, height = geodetic(true_m + np.array(off_enu_m) @ enu_axes(true_m[0]))
    titles, places = ("Easting,Northing", pyproj.Proj(crs)(lon, lat)) if crs else ("Longitude,Latitude", (lon, lat))
    cells = [f"{x:.9f},{y:.9f},{z:.3f},{status}" for x, y, z in zip(*places, height, strict=True)]
    return with_column(book_of(survey), f"{titles},Ellipsoidal height,Solution status", cells)


@pytest.mark.parametrize("crs", [None, "EPSG:6676"])
def test_positions_are_compared_with_the_books_less_one_shift_of_the_base(short, crs):
    off_m = np.add([[0, 0, 0], [0.05, 0, 0], [0, 0.6, 0], [0, 0, 0]], [2, -3, 4])
    solution = solved(short, with_positions(short, off_m, "FIX", crs), tolerance="5cm", crs=crs)
    assert solution.summary["field_book"]["shift_enu_m"] == pytest.approx([-2, 3, -4], abs=0.03)
    assert solution.tables["positions"]["from_book_east_m"] == pytest.approx([0, -0.05, 0, 0], abs=0.02)
    assert point_list(solution).verdicts() == ["pass", "pass", "fail"]
    assert Page(solution).column("book", "Doubt") == ["–", "–", "not where the book has it", "–"]


@pytest.mark.parametrize(
    ("off_enu_m", "doubted", "codes"),
    [
        ([[2, 1, 3], [-1, 2, -4], [0.5, -2, 1], [1, 0, 0]], 0, []),  # code solutions
        ([[20, 0, 0]] * 3 + [[-40, 0, 0]], 4, ["far-from-book"]),  # each row bears the next stop's time
        ([[90, 400, 0]] * 4, 0, ["book-shifted"]),  # the base was typed in another datum
    ],
)
def test_a_large_shift_is_the_bases_only_if_every_visit_has_it(short, off_enu_m, doubted, codes):
    solution = solved(short, with_positions(short, off_enu_m), tolerance="5cm")
    assert ("pass" in point_list(solution).verdicts()) == (not codes)
    assert np.count_nonzero(solution.tables["positions"]["doubt"]) == doubted
    assert [each["code"] for each in solution.summary["findings"]] == codes
