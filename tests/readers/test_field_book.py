import pytest

from gnss_huber import GnssHuberError
from gnss_huber.core.times import from_datetime
from gnss_huber.readers.field_book import read_field_book
from gnss_huber.readers.files.text import decoded
from gnss_huber.settings.parsing.moments import time_zone

# 17:19:44 in Japan is 08:19:44 UTC, and GPS time was 18 s ahead
START, END = from_datetime(["2024-06-04T08:20:02", "2024-06-04T08:20:12"]).tolist()
DATA = tuple(from_datetime(["2024-06-04T08:00", "2024-06-04T09:00"]).tolist())
EMLID = "Name,Code,Easting,Elevation,Description,Antenna height,Antenna height units,Averaging start,Averaging end\n"
JAPAN = "2024-06-04 17:19:44.0 UTC+09:00,2024-06-04 17:19:54.0 UTC+09:00"


def read(text, zone=None):
    return read_field_book("book.csv", text, zone and time_zone(zone), DATA)


@pytest.mark.parametrize(
    ("text", "zone"),
    [
        (f"{EMLID}007,,1.5,99.0,,1.8,m,{JAPAN}\n", None),
        (f"{EMLID}007,,1.5,99.0,,5.9055,ft,{JAPAN}\n", "UTC-5"),
        (f"sep=;\nMill Lane\n\n{EMLID}007,,1,99,,1.8,m,{JAPAN}\n,,,\n".replace(",", ";").replace("1.8", "1,8"), None),
        ("point\tstart\tend\theight\n007\t2024-06-04T08:19:44Z\t2024-06-04T08:19:54Z\t180cm", None),
        ("name,start_gpst,end_gpst,antenna_height_m\n007,2024-06-04 08:20:02,2024-06-04 08:20:12,1.8", None),
        ("ID,From (UTC+9),To (UTC+9),Rod height (US ft)\n007,17:19:44,17:19:54,5.9055", None),
        ("Name,Date,Start,End,HI\n007,04/06/2024,10:19:44,10:19:54,1.8", "europe/berlin"),
        ("Name,Start,End,HI\n007,6/3/24 10:19:44 PM,6/3/24 10:19:54 PM,1.8", "-10"),
        ("Name,Start,End,HI\n007,6/4/2024 13:49:44 +0530,6/4/2024 13:49:54 +0530,1.8", None),
        ("Name,Start,End,HI\n007,45447.3470370370,45447.3471527778,1.8", None),
        ("007 08:19:44 08:19:54 1.8", None),
    ],
)
def test_every_spelling_gives_the_same_visit(text, zone):
    (visit,) = read(text, zone).visits
    assert (visit.name, visit.start_ns, visit.end_ns) == ("007", START, END)
    assert visit.antenna_height_m == pytest.approx(1.8, abs=1e-4)


def test_a_points_own_height_is_not_taken_for_the_antennas():
    assert read(f"Name,Easting,Height,Start,End\nA,5,61.5,{JAPAN}").visits[0].antenna_height_m is None


@pytest.mark.parametrize(("name", "code_page"), [("Репер", "cp1251"), ("基準点", "cp932"), ("Jääjärvi", "cp1252")])
def test_a_name_in_a_code_page_is_read_or_gets_a_warning(name, code_page):
    book = read(decoded(f"Name,Start,End\n{name},08:10,08:11".encode(code_page)))
    assert (book.visits[0].name == name) != bool(book.warnings)


def test_visits_are_sorted_and_a_point_without_times_is_named():
    book = read("Name,Code,Note,Start,End\nB,,,08:30,08:31\nC,,,,\nA,IP,bent,08:10,08:11\nB,,,08:30,08:31")
    assert [(visit.name, visit.description) for visit in book.visits] == [("A", "IP bent"), ("B", "")]
    assert "no times for C" in str(book.warnings[0])


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("", "no field book"),
        ("1,500.1,300.2,12.0,IP", "PENZD"),
        ("Name,Start,End\n", "lists no point"),
        ("Name,Start,End\nA,08:10,08:20\nB,08:15,08:25", "lines 2 and 3.*on A and on B"),
        ("Name,Start,End\nA,2024-06-04 08:20,2024-06-04 08:10", "line 2: A ends"),
        ("Name,Start,End\nA,08:20,08:10", "line 2: A ends"),
        ("Name,Start,End\nA,04/06/2024 08:20,04/06/2024 08:20", "dropped the seconds"),
        ("Name,Start,End\nA,45447.347,45447.348", "expected a time"),
        ("Name,Start,End\nA,08:10:00 CST,08:20:00 CST", "line 2.*CST"),
        ("Name,Start (local),End (local)\nA,08:10,08:20", "--points-zone"),
        ("Name,Start,End\n,08:10,08:20", "no name"),
        ("Name,Start,End,Height\nA,08:10,08:20,1,8", "5 cells under 4 titles"),
        ("Name,Start,End,Height\nA,08:10,08:20,tall", "antenna height.*tall"),
        ("Name,Start,End,Slant height\nA,08:10,08:20,1.8", "'Slant height' may hold"),
    ],
)
def test_a_book_that_leaves_doubt_is_refused_with_the_place(text, says):
    with pytest.raises(GnssHuberError, match=f"book.csv.*{says}"):
        read(text)
