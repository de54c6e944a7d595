"""The campaign file, and the occupations and baselines that follow from it."""

import re
from pathlib import Path

import pytest
from jobs.campaign.made_up_network import run

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.frames import cartesian
from gnss_huber.jobs.campaign.execution.store import Source
from gnss_huber.jobs.campaign.outcome.tables import COLUMNS
from gnss_huber.jobs.campaign.planning.catalogue import Catalogue
from gnss_huber.jobs.campaign.planning.description import read_campaign
from gnss_huber.jobs.campaign.planning.occupations import find_occupations
from gnss_huber.jobs.campaign.planning.plan import choose, overlapping_pairs, settings_of
from gnss_huber.jobs.campaign.wording import words

ROOT = Path(__file__).parents[3]
HOUR_NS = 3600 * 10**9
SUNDAY_NS = 2300 * 168 * HOUR_NS
TWO = '[stations.A]\nobs = "a"\nllh = [47, 8, 500]\n[stations.B]\nobs = "b"\n'


@pytest.fixture
def plan(tmp_path):
    def planned(top="", extra=None, **files):
        """Each station's files as hours from and to, and perhaps more of the setup. The stations lie in a row."""
        lines = [f'[stations.{name}]\nobs = "x"\n{(extra or {}).get(name, "")}' for name in files]
        (tmp_path / "c.toml").write_text("\n".join([top, lines[0], "llh = [47, 8, 500]", *lines[1:]]))
        campaign = read_campaign(tmp_path / "c.toml")
        scans = [[scan(name, place, *span) for span in spans] for place, (name, spans) in enumerate(files.items())]
        occupations, failures = find_occupations(campaign, Catalogue(scans, {}, {}, []))
        return campaign, occupations, overlapping_pairs(campaign, occupations), failures

    return planned


def scan(name, place, first_h, last_h, height_m=1.5):
    stretch = {"marker": name, "antenna": "", "offset_enu_m": [0, 0, height_m], "height_known": True}
    times = {
        "first_ns": SUNDAY_NS + round(first_h * HOUR_NS),
        "last_ns": SUNDAY_NS + round(last_h * HOUR_NS) - 30 * 10**9,
    }
    record = {"header_xyz_m": cartesian(47, 8 + 0.01 * place**1.1, 500).tolist(), "stretches": [stretch | times]}
    return Source(f"{name}{first_h}", f"{name}{first_h}"), record | {"interval_s": 30, "walk_ns": None}


def spans(pairs):
    hours = [(round((time_ns - SUNDAY_NS) / HOUR_NS, 1) for time_ns in (each.first_ns, each.last_ns)) for each in pairs]
    return [("".join(pair.stations), *each) for pair, each in zip(pairs, hours, strict=True)]


def test_a_session_gets_its_shortest_tree_and_one_check(plan):
    _, _, pairs, _ = plan(**{name: [(8, 9)] for name in "ABCD"})
    assert ["".join(pair.stations) for pair in choose(pairs, [], [])] == ["AB", "BC", "CD", "AC"]


def test_a_failed_baseline_is_replaced_until_its_station_is_hopeless(plan):
    _, _, pairs, _ = plan(**{name: [(8, 9)] for name in "ABCD"})
    named = {"".join(pair.stations): pair for pair in pairs}
    assert named["AC"] in choose(pairs, [named["AB"]], [])[:3]
    assert not any("B" in pair.stations for pair in choose(pairs, [named["AB"], named["BC"]], [named["CD"]]))


def test_hourly_files_are_one_occupation_until_a_break_or_a_new_height(plan):
    _, occupations, pairs, _ = plan(A=[(8, 9), (9, 10), (10, 11, 1.7), (12, 13, 1.7)], B=[(7, 14)])
    assert sorted(spans(pairs)) == [("AB", 8, 10), ("AB", 10, 11), ("AB", 12, 13)]
    assert [file.path for file in occupations[1].files(pairs[0].first_ns, pairs[0].last_ns)] == ["A8", "A9"]


def test_a_visit_across_midnight_is_one_baseline_even_to_a_station_that_is_cut_into_days(plan):
    _, occupations, pairs, _ = plan(A=[(0, 24), (24, 48), (48, 72)], B=[(23, 25), (47.5, 48.6)])
    assert (len(occupations), spans(pairs)) == (5, [("AB", 23, 25), ("AB", 47.5, 48.6)])


def test_a_new_days_file_leaves_the_earlier_days_as_they_were(plan):
    def windows(days):
        files = [(24 * day, 24 * day + 24) for day in range(days)]
        pairs = plan(A=files, B=files)[2]
        return {(each.first_ns, each.last_ns, each.one.files(each.first_ns, each.last_ns)) for each in pairs}

    assert windows(1) < windows(2) < windows(3)


def test_minutes_of_chance_overlap_make_no_baseline_but_a_short_stop_does(plan):
    assert spans(plan(A=[(8, 10.05)], B=[(10, 12)], C=[(9, 9.05)])[2]) == [("AC", 9, 9)]


def test_times_of_day_cut_every_days_file(plan):
    days = [(0, 24), (24, 48)]
    assert spans(plan('start = "08:00"\nend = "10:00"', A=days, B=days)[2]) == [("AB", 8, 10), ("AB", 32, 34)]


def test_a_station_cannot_be_occupied_twice_at_once(plan):
    _, _, pairs, failures = plan(A=[(8, 10), (9, 11, 1.7)], B=[(8, 11)])
    assert (spans(pairs), [each.subject for each in failures]) == ([("AB", 8, 10)], ["Station A"])


def test_a_stations_setting_replaces_the_campaigns_and_the_stricter_of_two_holds(plan):
    extra = {"B": 'elevation_mask = 5\nsystems = "GE"\nloss = "ls"', "C": 'elevation_mask = 20\nsystems = "GR"'}
    campaign, _, pairs, _ = plan(
        "elevation_mask = 12", extra | {"D": 'loss = "huber"'}, **dict.fromkeys("ABCD", ((8, 9),))
    )
    named = {"".join(pair.stations): pair for pair in pairs}
    found = [settings_of(named[pair], campaign.settings) for pair in ("AD", "AB", "BC")]
    assert [(each.elevation_mask_deg, each.systems) for each in found] == [(12, "GRECJ"), (5, "GE"), (20, "G")]
    with pytest.raises(GnssHuberError) as raised:
        settings_of(named["BD"], campaign.settings)
    assert words(raised.value.finding).startswith("B sets loss to ls and D to huber")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "two stations"),
        (TWO.replace("llh", "# llh"), "no station is control"),
        (TWO.replace("llh", "xyz_m"), "give them with llh"),
        (TWO.replace("llh", "grid"), "crs"),
        (TWO.replace("500]", '500]\ncontrol = "check"'), "no station is control,"),
        (TWO.replace(", 500]", ']\ncontrol = "horizontal"'), "no station is control for the height"),
        (TWO.replace("500]", '500]\ncontrol = "height"'), "no station is control for the horizontal"),
        (TWO.replace(", 500]", "]"), "llh has no height"),
        (TWO + 'control = "check"', "station B: control needs what is known"),
        (TWO + "orthometric_height = 3", "needs a geoid"),
        (TWO.replace("500]", "500]\ncontrol_sd = [1, 1, 1]"), "control_sd is one length"),
        (TWO.replace("500]", '500]\ncontrol = "horizonal"'), "horizontal"),
        (TWO + "antenna_height = 1\nantenna_slant = [1.6, 0.17, 0.04]", "Keep one"),
        (TWO + 'rover_antenna = "X"', "Did you mean antenna?"),
        (TWO + "antena_height = 1", "station B: 'antena_height' is not a key here. Did you mean antenna_height?"),
        (TWO + "xyz = [1, 2, 3]", "Did you mean xyz_m?"),
        (TWO + 'antenna_height = "tall"', "station B: antenna_height: expected a number"),
        (TWO + 'nav = "n"', "Move it above"),
        (TWO + "occupations = [3]", "occupation 1"),
        (TWO + "[stations.C]", "station C: no observations"),
        (TWO + '[C]\nobs = "c"', "[stations.NAME]"),
        (TWO.replace('"b"', "[1]"), "obs: expected a name"),
        ('mode = "kinematic"\n' + TWO, "static"),
        ("forward = true\n" + TWO, "does not apply"),
        ('baselines = [["A", "b"]]\n' + TWO, "Did you mean B?"),
        ('baselines = [["A", "A"]]\n' + TWO, "itself"),
        ('baselines = ["A", "B"]\n' + TWO, "pairs"),
        ('nav = "absent.nav"\n' + TWO, "absent.nav does not exist"),
        ("[stations.A\n", "not valid TOML"),
    ],
)
def test_a_mistake_in_the_file_is_wrong_usage_with_a_remedy(tmp_path, text, said):
    (tmp_path / "c.toml").write_text(text)
    result = run(tmp_path / "c.toml", tmp_path / "out")
    assert (result.status, said in result.text, "--" in result.text) == (2, True, False), result.text
    assert not (tmp_path / "out").exists()


def test_the_example_is_valid_also_with_the_lines_that_it_comments_out(tmp_path):
    text = (ROOT / "configs" / "campaign.toml").read_text("utf-8")
    (tmp_path / "c.toml").write_text(re.sub(r"^# (?!geoid)(\w+ = )", r"\1", text, flags=re.MULTILINE), "utf-8")
    assert read_campaign(ROOT / "configs" / "campaign.toml").listed is None
    assert read_campaign(tmp_path / "c.toml").listed


@pytest.mark.parametrize("table", COLUMNS)
def test_the_docs_list_every_column(table):
    section = (ROOT / "docs" / "campaign.md").read_text("utf-8").partition(f"### {table}.csv")[2].partition("\n#")[0]
    assert set(COLUMNS[table]) <= set(re.findall(r"`(\w+)`", section))
