"""Each setting of `process` works in a campaign file or is refused there, and messages speak of that file."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from jobs.campaign.made_up_network import Field, run, visit
from made_up_antex import antex, entry
from made_up_logs import epochs_of, gps_orbit, msm, rawx

from gnss_huber.cli import main
from gnss_huber.core.errors import UsageError
from gnss_huber.core.frames import geodetic
from gnss_huber.jobs.campaign.planning.description import read_campaign
from gnss_huber.jobs.simulate import broadcast, observe, write_observations
from gnss_huber.settings import OPTIONS

pytestmark = pytest.mark.usefixtures("solves")

TAKEN = {"mode", "antex", "loss", "huber_c", "fix", "systems", "exclude", "elevation_mask", "start", "end", "interval"}
TAKEN |= {"date", "fetch_nav", "nav_mirror", "crs", "geoid", "base_frame", "tolerance", "project", "client"}
TAKEN |= {"surveyor", "dxf", "kml", "geojson", "report", "frame", "site"}


@pytest.fixture
def field(tmp_path):
    return Field(tmp_path / "field", [visit(name) for name in "AB"], interval_s=120)


@pytest.mark.parametrize("key", sorted({option.key for option in OPTIONS.values()} - TAKEN))
def test_a_setting_that_a_campaign_does_not_take_is_refused_with_a_remedy(key, tmp_path):
    (tmp_path / "c.toml").write_text(f"{key} = 1")
    with pytest.raises(UsageError, match=r"does not apply to a campaign|Did you mean|reads no field book"):
        read_campaign(tmp_path / "c.toml")


def test_a_slant_and_a_height_in_feet_are_antenna_heights(field, tmp_path):
    result = run(field.file(A='antenna_height = "5 ft"', B="antenna_slant = [1.3, 0.5, -0.1]"), tmp_path / "out")
    assert [row["antenna_height_m"] for row in result.rows("occupations")] == ["1.5240", "1.3000"]
    assert field.errors_m(result)["B"][2] == pytest.approx(0.224, abs=0.05)


def test_kept_calibrations_serve_named_antennas_and_new_ones_solve_again(field, tmp_path, solves, monkeypatch):
    def height_m(tall_mm):
        if tall_mm:
            heights = {"LOW             NONE": 50, "TALL            NONE": tall_mm}
            bands = ("G01", "G02", "E01", "E07")
            entries = (entry(name, dict.fromkeys(bands, (0, 0, up))) for name, up in heights.items())
            (tmp_path / "mine.atx").write_bytes(antex(*entries))
            assert CliRunner().invoke(main, ["antennas", str(tmp_path / "mine.atx")]).exit_code == 0
        result = run(field.file(A='antenna = "low"', B='antenna = "TALL NONE"'), tmp_path / "out")
        assert ("antennas may differ (LOW and TALL)" in result.text) == (not tall_mm)
        assert ("antex" in [file["role"] for file in result.summary["inputs"]]) == bool(tall_mm)
        return float(result.rows("stations")[1]["height_m"])

    monkeypatch.setenv("GNSS_HUBER_DATA", str(tmp_path / "data"))
    _, first_m, second_m, _ = (height_m(tall_mm) for tall_mm in (0, 100, 180, 180))
    assert (second_m - first_m, len(solves)) == (pytest.approx(-0.08, abs=0.001), 3)


def test_unnamed_antennas_on_unlike_receivers_leave_the_height_in_doubt(field, tmp_path):
    for name in "AB":
        observations = observe(field.scenario, visit(name, antenna=""))[0]
        write_observations(field.folder / f"{name}_0.obs", replace(observations, receiver=f"MAKE {name}"))
    result = run(field.file(), tmp_path / "out")
    assert float(result.rows("stations")[1]["sd_up_m"]) > 0.05
    assert (result.text.count("Warning    The antennas may differ"), "Neither" in result.text) == (1, False)


@pytest.mark.parametrize(("slip", "said"), [((0, 0, -40), "m too low"), ((0.1, 0, 0), "36.100")])
def test_wrong_control_is_answered_with_its_station_and_in_degrees(field, tmp_path, slip, said):
    typed = np.add(geodetic(field.true_m["A"]), slip).tolist()
    result = run(field.file(control="", A=f"llh = {typed}"), tmp_path / "out")
    text = result.text
    assert result.status == 1 or len(result.summary["flags"]) == 1
    assert ("The position of A that was given" in text, said in text) == (True, True), text
    assert not any(words in text for words in ("--", "comes first", "base_"))


def test_logs_bring_their_orbits_and_one_with_no_week_takes_the_date(tmp_path):
    field = Field(tmp_path / "field", [visit(name) for name in "ABC"], systems="G", bands=1)
    expected_m = run(field.file(), tmp_path / "rinex").xyz_m
    (field.folder / "brdc.nav").unlink()
    records = broadcast(field.scenario).kepler
    near = records[np.abs(records["toe_ns"] - field.scenario.start_ns) <= 3600e9]
    epochs = {name: list(epochs_of(observe(field.scenario, visit(name))[0])) for name in "BC"}
    (field.folder / "B.ubx").write_bytes(b"".join([*(rawx(*each) for each in epochs["B"]), *map(gps_orbit, near)]))
    whole = {row.prn: round(row.excess_cycles) for _, rows in epochs["C"] for row in rows}  # too many for RTCM
    with (field.folder / "C.rtcm3").open("wb") as log:
        for second, rows in epochs["C"]:
            own = [replace(row, signal_id=2, excess_cycles=row.excess_cycles - whole[row.prn]) for row in rows]
            log.write(msm(7, second, own))

    def solved(b='["B.ubx"]', date=""):
        file = field.file("antenna_height = 1.5", B=f"obs = {b}", C=f'obs = "C.rtcm3"\n{date}')
        file.write_text(file.read_text().partition("\n")[2])
        return run(file, tmp_path / "out")

    assert 'as date = "' in solved().text
    for b in ('["B.ubx"]', '["B*"]'):  # the second has the log and the RINEX file of the same data
        result = solved(b, 'date = "2024-03-13"')
        assert result.status == 0, result.text
        assert all(result.xyz_m[name] == pytest.approx(expected_m[name], abs=0.02) for name in "BC")
