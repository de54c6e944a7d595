import json

import made_up_rinex as made
import pytest
from click.testing import CliRunner

from gnss_huber.cli import main
from gnss_huber.core.signals import BAND_HZ, LIGHT_M_S


def run(*arguments):
    return CliRunner().invoke(main, ["inspect", *arguments])


def slipping(epoch, one, name):
    """G05 has a flagged slip, G12 an unflagged one, and G30 a hole."""
    if name[0] != "L":
        return made.field(epoch, one, name)
    cycles = made.value(epoch, one, "C1") * BAND_HZ["G"][name[1]] / LIGHT_M_S + (
        name == "L1C" and epoch >= 2 and one != "G30"
    )
    flag = int((epoch, one, name) == (2, "G05", "L1C"))
    return " " * 16 if (epoch, one) == (1, "G30") else f"{cycles:14.3f}{flag}7"


@pytest.fixture
def gappy(save):
    return save(made.observations(3.04, epochs=[0, 1, 2, 3, 7, 8], satellites=made.SATELLITES[:3], write=slipping))


def test_the_json_tells_span_gaps_slips_and_strength(gappy):
    facts = json.loads(run(gappy, "--json").stdout)
    assert (facts["kind"], facts["epochs"], facts["satellites"]) == ("observation", 6, ["G05", "G12", "G30"])
    assert (facts["start_gpst"], facts["interval_s"], facts["gap_total_s"]) == ("2024-03-12T10:00:00.000", 30, 90)
    assert facts["gaps"] == [{"after_gpst": "2024-03-12T10:01:30.000", "before_gpst": "2024-03-12T10:03:30.000"}]
    signal = facts["systems"]["G"]["signals"]["1C"]
    assert [signal[name] for name in ("code", "phase", "slips", "interruptions")] == [18, 17, 1, 1]
    assert (signal["cn0_dbhz"]["median"], facts["systems"]["G"]["unflagged_slips"]) == (33, 1)


def test_the_text_names_the_equipment_and_the_signals(gappy):
    said = run(gappy).stdout
    assert all(part in said for part in ("MADE UP", "ANT1", "1.5000 m", "every 30 s", "1, 90 s in all", "GPS 5Q"))


def test_a_navigation_file_lists_its_satellites_and_the_unhealthy(save):
    name = save(made.navigation(made.record("G05"), made.record("R03", health=1)))
    facts = json.loads(run(name, "--json").stdout)
    assert (facts["kind"], facts["satellites"], facts["systems"]["R"]["unhealthy"]) == (
        "navigation",
        ["G05", "R03"],
        ["R03"],
    )
    assert "R03" in run(name).stdout


def test_an_archive_shows_both_kinds(save):
    name = save(made.zipped({"a": made.observations(2.11, epochs=[0]), "b": made.navigation()}))
    facts = json.loads(run(name, "--json").stdout)
    assert (facts["epochs"], facts["interval_s"], facts["navigation"]["records"]) == (1, None, 5)
    assert "With navigation data" in run(name).stdout


def test_a_files_text_cannot_act_on_the_terminal(save):
    assert "A [2JB" in run(save(made.observations(3.04, marker="A\x1b[2JB"))).stdout


def test_another_kind_of_file_is_named(save):
    result = run(save(b"\xb5\x62\x02\x15" * 9))
    assert result.exit_code == 1 and "u-blox" in result.output
