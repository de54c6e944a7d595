import tomllib
from pathlib import Path

import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_solution import TOKYO, made_up_survey

from gnss_huber import GnssHuberError
from gnss_huber.core.solution import Solution
from gnss_huber.outputs.formats.text import plain_data
from gnss_huber.outputs.points.visits import point_list
from gnss_huber.outputs.projection.site import write_site
from gnss_huber.outputs.projection.site_fit import fit_heights, fit_plane
from gnss_huber.outputs.report.signing import page_to_sign
from gnss_huber.readers.site_marks import read_marks

NAMES = "ABCDEFG"
# From the base. The last two lie among the others
ENU_M = np.array([(0, 0, 0), (120, 10, 1), (110, 90, 3), (-10, 100, 2), (60, 130, 1), (40, 50, 0), (70, 30, 2)], float)
STORED = Path(__file__).parent / "format-1" / "site.toml"


def in_site(turn_deg=112.0, scale=1.0, unit_m=1.0, tilt=(0, 0), enu_m=ENU_M):
    """By plain geometry: the Earth falls away from the base's horizon by d² / 2R."""
    east, north, up = enu_m.T
    plane = (east + 1j * north) * scale * np.exp(1j * np.radians(turn_deg)) + (1000 + 3000j)
    heights = 100 + up + (east**2 + north**2) / 12_742_000 + tilt[0] * east + tilt[1] * north
    return np.column_stack([plane.real, plane.imag, heights]) / unit_m


def table(listed, names="ABCDE", titles="Name,Easting,Northing,Height"):
    rows = (",".join([name, *(f"{each:.4f}" for each in listed[NAMES.index(name)])]) for name in names)
    return "\n".join([titles, *rows]).replace("nan", "")


@pytest.fixture
def calibrated(tmp_path):
    def job(text, enu_m=ENU_M, **keys):
        (tmp_path / "marks.csv").write_text(text)
        return surveyed(tmp_path / "marks.csv", enu_m, **keys)

    return job


def surveyed(site, enu_m=ENU_M, names=NAMES, **keys):
    return made_up_survey(names, enu_m, sd_m=0.003, site=site, tolerance="3cm 5cm", **keys)


def delivered(solution):
    listed = point_list(solution)
    plane = listed.on_plane(listed.points)
    return np.column_stack([plane[name] for name in ("easting", "northing", "height")])


def codes(solution):
    return [each.code for each in solution.findings]


def verdicts(solution):
    return set(point_list(solution).verdicts())


@pytest.mark.parametrize("crs", [None, "EPSG:6677", "+proj=utm +zone=54 +ellps=GRS80 +units=us-ft"])
@pytest.mark.parametrize(
    ("keys", "titles"),
    [
        ({}, "Name,Easting (m),Northing (m),Height"),
        ({"scale": 0.9996, "tilt": (1e-4, -5e-5)}, "Point,E,N,Elevation [m]"),
        ({"unit_m": 0.3048, "turn_deg": -3}, "Pt,Easting (ft),Northing (ft),Level"),
    ],
)
def test_many_marks_give_every_point_in_the_sites_grid_and_unit(calibrated, crs, keys, titles):
    solution = calibrated(table(in_site(**keys), titles=titles), crs=crs)
    assert delivered(solution) == pytest.approx(in_site(**keys), abs=1e-3)
    assert (codes(solution), verdicts(solution)) == ([], {"pass"})
    assert point_list(solution).unit_m == keys.get("unit_m", 1)


@pytest.mark.parametrize(("names", "turn_deg", "code"), [("A", 0, "site-from-one-mark"), ("AC", 112, "site-unchecked")])
def test_one_mark_shifts_and_two_turn_but_nothing_confirms_them(calibrated, names, turn_deg, code):
    solution = calibrated(table(in_site(turn_deg), names))
    assert delivered(solution) == pytest.approx(in_site(turn_deg), abs=1e-3)
    assert (codes(solution), verdicts(solution)) == ([code], {"unconfirmed"})


def test_marks_may_have_only_a_height_or_only_a_position(calibrated):
    listed = in_site(tilt=(1e-4, 0))
    listed[:3, 2], listed[3:, :2] = np.nan, np.nan
    solution = calibrated(table(listed, NAMES))
    assert delivered(solution) == pytest.approx(in_site(tilt=(1e-4, 0)), abs=1e-3)
    assert verdicts(solution) == {"pass"}


def test_benchmarks_alone_leave_the_grid_as_it_is(calibrated):
    solution = calibrated("Mark;RL\nA;100,000", crs="EPSG:6677")
    plain = made_up_survey(NAMES, ENU_M, crs="EPSG:6677")
    assert delivered(solution) == pytest.approx(delivered(plain) + np.array([0, 0, 100 - TOKYO[2]]), abs=1e-6)
    assert (codes(solution), verdicts(solution)) == (["site-without-positions"], {"pass"})


def test_heights_under_an_unknown_title_are_named_and_bar_a_pass(calibrated):
    solution = calibrated(table(in_site(), titles="Name,Easting,Northing,Kote"))
    assert "Columns not used: Kote" in str(solution.findings[0])
    assert (point_list(solution).height_above, verdicts(solution)) == ("ellipsoid", {"unconfirmed"})


@pytest.mark.parametrize("names", ["ABCD", "ABCDE", NAMES])
@pytest.mark.parametrize("off_m", [(0, 0.12, 0), (0, 0, 0.2), (900, 0, -10)])
def test_a_mark_that_does_not_agree_is_named_and_moves_nothing(calibrated, names, off_m):
    listed = in_site()
    listed[3] += off_m
    solution = calibrated(table(listed, names))
    assert delivered(solution) == pytest.approx(in_site(), abs=1e-3)
    assert set(codes(solution)) == {"marks-left-out"} and "contradict D by" in str(solution.findings[0])
    assert f"{-off_m[1] or -off_m[2]:+.3f}" in page_to_sign(point_list(solution)).markup()


def test_a_steep_tilt_needs_more_than_one_outlying_mark_to_show_it():
    places_m = np.array([0, 20, 20j, 20 + 20j, 70 + 90j])
    assert fit_heights(places_m, np.array([0, 0, 0, 0.01, 0.15]), 0.01).used.tolist() == [True] * 4 + [False]
    assert fit_heights(places_m, 0.004 * places_m.real, 0.01).parameters == pytest.approx([0, 0.004, 0], abs=1e-9)


def test_three_marks_that_disagree_blame_none_and_bar_a_pass(calibrated):
    listed = in_site()
    listed[1, 0] += 0.15
    solution = calibrated(table(listed, "ABD"))
    assert (codes(solution), verdicts(solution)) == (["marks-disagree"], {"unconfirmed"})


@pytest.mark.parametrize(
    ("listed", "titles", "due", "code"),
    [
        (in_site()[:, [1, 0, 2]], "Name,X,Y,Z", in_site(), "site-axes-exchanged"),
        (in_site(unit_m=0.3048), "Name,E,N,H", in_site(unit_m=0.3048), "site-unit"),
        (in_site(), "Name,E (ft),N (ft),H", in_site(), "site-unit"),
        (in_site(unit_m=0.001), "Name,E,N,H", in_site(), "site-unit"),
        (in_site(scale=1.05), "Name,E,N,H", in_site(scale=1.05), "site-scale"),
    ],
)
def test_exchanged_axes_a_wrong_unit_and_an_odd_scale_are_warned_of(calibrated, listed, titles, due, code):
    solution = calibrated(table(listed, titles=titles))
    assert delivered(solution) == pytest.approx(due, abs=1e-3)
    assert codes(solution) == [code]


def test_a_point_far_outside_the_marks_is_warned_of_and_bars_a_pass(calibrated):
    solution = calibrated(table(in_site()), np.vstack([ENU_M[:6], [2000, 0, 0]]))
    assert (codes(solution), verdicts(solution)) == (["far-outside-marks"], {"unconfirmed"})


def test_marks_make_up_for_a_base_that_was_not_given(calibrated):
    assert verdicts(calibrated(table(in_site()), source="header")) == {"pass"}


def test_marks_are_found_whatever_their_case_and_those_not_surveyed_are_named(calibrated):
    solution = calibrated(table(in_site()).replace("\nA", "\na").replace("\nB", "\nBM9"))
    assert "lists BM9," in str(solution.findings[0]) and len(solution.summary["site"]["marks"]) == 4
    with pytest.raises(GnssHuberError, match=r"None of the marks.*\(X\).*\(A, B"):
        calibrated("X,1,2,3")


def test_sound_marks_are_seldom_accused_and_wrong_ones_seldom_missed():
    """With 1 cm of noise on each axis. A mark that is 15 cm off is left out, or the marks are said to disagree."""
    random, accused, caught = np.random.default_rng(1), [], []
    for count in [4, 5, 6, 8] * 25:
        places = 100 * np.exp(2j * np.pi * (np.arange(count) + random.random(count) / 2) / count)
        noise, wrong = random.normal(0, 0.01, (3, count)), 0.15 * (np.arange(count) == 0)
        for added, outcomes in ((0, accused), (wrong, caught)):
            plane, _ = fit_plane(places, places + noise[0] + 1j * noise[1] + added, 0.0105)
            heights = fit_heights(places, noise[2] + added, 0.0105)
            outcomes += [not (fit.used.all() and fit.agrees) for fit in (plane, heights)]
    assert np.mean(accused) < 0.04 and np.mean(caught) > 0.98


def stored(solution, folder):
    write_site(Solution({}, plain_data(solution.summary)), folder / "site.toml")
    return folder / "site.toml"


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"crs": "+proj=utm +zone=54 +ellps=GRS80 +units=ft"},
        {"crs": "EPSG:30169"},  # with a datum shift, and northing first
        {"crs": "EPSG:7855", "base_frame": "ITRF2014@2030", "base": (-35.3, 149.1, 600)},  # which changes with time
    ],
)
def test_site_toml_gives_a_later_job_and_proj_the_same_coordinates(calibrated, tmp_path, keys):
    listed = in_site(unit_m=0.3048, scale=1.0003, tilt=(1e-4, 2e-4))
    listed[0, 2] = np.nan
    first = calibrated(table(listed, titles="Name,E (ft),N (ft),H"), **keys)
    file = stored(first, tmp_path)
    later = surveyed(file, names="TUVWXYZ", base=keys.get("base", TOKYO))
    assert delivered(later) == pytest.approx(delivered(first), abs=1e-6)
    pipeline = pyproj.Transformer.from_pipeline(tomllib.loads(file.read_text("utf-8"))["pipeline"])
    by_proj = pipeline.transform(*(first.tables["positions"][name] for name in ("lon_deg", "lat_deg", "height_m")))
    assert np.transpose(by_proj) == pytest.approx(delivered(first), abs=1e-4)


def test_a_later_job_is_checked_on_the_marks_that_it_surveys(calibrated, tmp_path):
    file = stored(calibrated(table(in_site()), source="header"), tmp_path)
    assert verdicts(surveyed(file, source="header")) == {"pass"}
    assert verdicts(surveyed(file, names="TUVWXYZ")) == {"unconfirmed"}
    shifted = surveyed(file, ENU_M + np.array([0, 0, 0.3]), names="AUVWXYZ")
    assert "A by 0.300 m in height" in str(shifted.findings[0]) and verdicts(shifted) == {"unconfirmed"}


def test_the_stored_site_of_format_1_still_gives_its_coordinates():
    due = in_site(unit_m=0.3048, scale=1.0003, tilt=(1e-4, 2e-4))
    assert delivered(surveyed(STORED, base_frame="JGD2011")) == pytest.approx(due, abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "keys", "says"),
    [
        ("format_version = 1", "format_version = 2", {}, "newer"),
        ("scale =", "size =", {}, "is no site.toml"),
        ("scale = ", 'scale = "1" #', {}, "is no site.toml"),
        ('plane_fit = "', 'plane_fit = "a ', {}, "is no site.toml"),
        ('geoid = ""', 'geoid = "gsigeo.tif"', {}, "made with the geoid gsigeo.tif"),
        ("", "", {"base_frame": "ITRF2020@2024"}, '--frame "JGD2011"'),
    ],
)
def test_a_site_that_does_not_suit_the_job_is_refused(tmp_path, old, new, keys, says):
    (tmp_path / "site.toml").write_text(STORED.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(GnssHuberError, match=says):
        surveyed(tmp_path / "site.toml", **keys)


@pytest.mark.parametrize(
    "text",
    [
        "Site: Mill Lane\nPoint ID;Northing [m];Easting [m];Elev.\n\n7;2000,5;1000,25;10",
        "7,2000.5,1000.25,10,iron pin",
        '#name\tE\tN\tZ\n7\t"1,000.25"\t"2,000.5"\t10',
        "point,northing,easting,height,description,unit\n7,2000.5,1000.25,10,,metre",
    ],
)
def test_every_spelling_gives_the_same_mark(text):
    marks = read_marks("marks.csv", text)
    assert (marks.names, marks.listed.tolist(), marks.warnings) == (["7"], [[1000.25, 2000.5, 10]], ())


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.lists(st.text("a1,;.# -", max_size=8), max_size=6))
def test_every_line_becomes_a_mark_or_has_a_reason(lines):
    marks = read_marks("marks.csv", "\n".join(["Name,E,N,H", "A,1,2,3", *lines]))
    assert len(marks.names) + sum(map(len, marks.skipped.values())) == 2 + sum(bool(each.strip(", ")) for each in lines)
