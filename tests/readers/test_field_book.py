import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
        ("index,name,elevation,collection start,collection end,antenna height\n0,007,61,08:19:44,08:19:54,1.8", None),
        ("Pt,Start,End,Instrument height,Target height [cm]\n007,08:19:44,08:19:54,1.5,180", None),
        ("Name;Start;End;Pole length, m;Tilt\n007;08:19:44;08:19:54;1,8;NA", None),
        ("Name,Start,End,Height,Units\n007,08:19:44,08:19:54,5.9055,US survey feet", None),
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
    ],
)
def test_a_book_that_leaves_doubt_is_refused_with_the_place(text, says):
    with pytest.raises(GnssHuberError, match=f"book.csv.*{says}"):
        read(text)


@pytest.mark.parametrize("note", ['"', '"big', '"A" peg', 'pipe 12"', '"two\nlines, with, commas"', "''", '"a ""b"""'])
@pytest.mark.parametrize("layout", ["{name},{times},{note}", "{name},{note},{times}"])
def test_no_quote_swallows_a_line(note, layout):
    notes = {"A": "peg", "B": note, "C": note, "D": 'pipe 6"', "E": '"nail, bent"'}
    rows = [layout.format(name=name, times=f"08:{n}0,08:{n}1", note=notes[name]) for n, name in enumerate(notes)]
    book = read("\n".join([layout.format(name="Name", times="Start,End", note="Note"), *rows]))
    assert [visit.name for visit in book.visits] == list(notes)
    assert [visit.description for visit in book.visits[3:]] == ['pipe 6"', "nail, bent"]
    assert not book.warnings


def test_a_ditto_mark_repeats_the_cell_above():
    book = read('Name,Start,End,HI,Note\nA,08:10,08:11,1.8,peg\nB,08:20,08:21,","\nC,08:30,08:31,2,"')
    assert [(each.antenna_height_m, each.description) for each in book.visits] == [(1.8, "peg")] * 2 + [(2, "peg")]


def test_books_that_are_joined_keep_their_own_titles():
    book = read("Name,Start,End,HI\nA,08:10,08:11,2\nPoint,Rod height (ft),From,To\nB,5,08:20,08:21")
    assert [(each.name, each.antenna_height_m) for each in book.visits] == [("A", 2), ("B", 1.524)]


def test_a_line_that_cannot_be_read_is_named_and_spoils_no_other():
    book = read("Z,08:00,08:01\nName,Start,End\nA,08:10,08:11\nB,08:20,08:2l\nTotal,2,\nC,08:30,08:31")
    assert ([visit.name for visit in book.visits], book.unread) == (["A", "C"], ("B",))
    assert [(each.code, each.figures["lines"]) for each in book.warnings] == [
        ("rows-left-out", [4, 5]),
        ("rows-above-titles", [1]),
    ]


@pytest.mark.parametrize(
    ("title", "cells", "is_possible"),
    [
        ("Jalon", ("1,80", "2"), True),
        ("Slant height", ("1.8", "1.9"), True),
        ("Antennenhöhe (Zoll)", ("71", "79"), True),
        ("Lfd", ("1", "2"), False),
        ("PDOP", ("1.8", "1.2"), False),
        ("Antenna", ("TRM1", "TRM1"), False),
    ],
)
def test_an_unused_column_is_named_and_judged_for_whether_it_may_hold_heights(title, cells, is_possible):
    book = read(f"Name;Start;End;{title}\nA;08:10;08:11;{cells[0]}\nB;08:20;08:21;{cells[1]}")
    assert (book.unused_columns, title in book.possible_heights) == ([title], is_possible)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.lists(st.tuples(st.booleans(), st.text("\"',;#a1: ", max_size=6)), max_size=6), st.sampled_from(",;\t"))
def test_every_line_becomes_a_visit_or_has_a_reason(typed, separator):
    lines = [separator.join(["Name", "Start", "End", "Note"]), separator.join(["A", "08:00", "08:01"])]
    for index, (is_row, text) in enumerate(typed, 10):
        lines.append(separator.join([f"P{index}", f"08:{index}:00", f"08:{index}:09", text]) if is_row else text)
    book = read("\n".join(lines))
    accounted = sorted([*(visit.line for visit in book.visits), *book.skipped])
    assert len(set(accounted)) == len(accounted)
    assert {number for number, line in enumerate(lines, 1) if line.startswith(("P", "A"))} <= set(accounted)
    named = {visit.name for visit in book.visits} | set(book.unread)
    assert {f"P{index}" for index, (is_row, _) in enumerate(typed, 10) if is_row} <= named
    if '"' not in "".join(lines):
        assert accounted == [number for number, line in enumerate(lines, 1) if line.strip(separator + " ")]


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.lists(st.text('",;\nab ', max_size=8), min_size=1, max_size=4), st.sampled_from(",;\t"))
def test_any_note_that_a_spreadsheet_saves_comes_back(notes, separator):
    notes, text = [f"n{note}" for note in notes], io.StringIO()
    rows = [(f"P{index}", note, f"08:{index}:00", f"08:{index}:09") for index, note in enumerate(notes, 10)]
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows([("Name", "Note", "Start", "End"), *rows])
    assert [visit.description for visit in read(text.getvalue()).visits] == [" ".join(each.split()) for each in notes]
