"""Kept calibrations, and what a user can say of the antennas."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from local_server import serving
from made_up_antex import antex, entry
from shared_data import SHARED, needs_shared

import gnss_huber
from gnss_huber.cli import main
from gnss_huber.settings import Settings

DATA = Path(__file__).parents[2] / "data"


def level(name, up_mm, serial=""):
    return entry(name, dict.fromkeys(("G01", "G02"), (0, 0, up_mm)), serial=serial)


CALIBRATIONS = antex(level("ACMLOW          NONE", 50), level("ACMHIGH         DOME", 130))
NAMED = {"rover_antenna": "acmhigh dome", "base_antenna": "ACMLOW"}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GNSS_HUBER_DATA", "kept")
    Path("maker.atx.gz").write_bytes(gzip.compress(CALIBRATIONS))


def command(*words, status=0):
    result = CliRunner().invoke(main, [str(word) for word in words])
    assert result.exit_code == status, result.output
    return result.output


def solve(rover=DATA / "rover.obs", base=DATA / "base.obs", **settings):
    """The height, and the summary."""
    result = gnss_huber.process(rover, base, DATA / "brdc.nav", mode="static", systems="G", interval=120, **settings)
    return result.height_m.item(), json.loads(result.summary)


def served(summary):
    return [Path(file["path"]).name for file in summary["inputs"] if file["role"] == "antex"]


def with_header(role, **contents):
    """A copy of the example's file, with the first 40 columns of its ANT and REC lines replaced."""
    lines = (DATA / f"{role}.obs").read_text().splitlines(True)
    lines = [
        f"{contents[line[60:63]]:40}{line[40:]}" if line[60:63] in contents and "#" in line else line for line in lines
    ]
    Path(f"{role}.obs").write_text("".join(lines))
    return f"{role}.obs"


def test_a_kept_file_serves_later_runs_unless_another_is_given():
    assert "No calibrations are kept" in command("antennas")
    bare_m, summary = solve(**NAMED)
    assert summary["uncalibrated_height_sd_m"] == 0.05 and "antennas --download" in summary["warnings"][-1]
    command("antennas", "maker.atx.gz")
    Path("maker.atx.gz").unlink()
    assert "maker.atx, with 2 antenna types" in command("antennas")
    height_m, summary = solve(**NAMED)
    assert height_m - bare_m == pytest.approx(-0.08, abs=0.005) and served(summary) == ["maker.atx"]
    assert summary["uncalibrated_height_sd_m"] == 0 and summary["rover"]["phase_centre_height_m"] == 0.13
    Path("own.atx").write_bytes(CALIBRATIONS.replace(b"130.00", b"150.00"))
    own_m, summary = solve(**NAMED, antex="own.atx")
    assert own_m - height_m == pytest.approx(-0.02, abs=0.001) and served(summary) == ["own.atx"]


def test_a_kept_file_that_lacks_one_end_serves_neither_and_offers_names():
    rover = with_header("rover", ANT=f"{'':20}HIGH")
    bare_m, _ = solve(rover, base_antenna="ACMLOW")
    command("antennas", "maker.atx.gz")
    height_m, summary = solve(rover, base_antenna="ACMLOW")
    assert height_m == bare_m and not served(summary)
    assert "nearest names there: ACMHIGH DOME" in summary["warnings"][0]
    with pytest.raises(gnss_huber.UsageError, match=r"--base-antenna: .*\(ACMLO\).*there: ACMLOW NONE"):
        solve(base_antenna="ACMLO")


def test_the_serial_number_in_the_header_picks_the_antennas_own_calibration():
    Path("own.atx").write_bytes(CALIBRATIONS + level("ACMLOW          NONE", 57, "42").encode())
    _, summary = solve(with_header("rover", ANT=f"{'42':20}ACMLOW"), base_antenna="ACMLOW", antex="own.atx")
    assert [summary[role]["phase_centre_height_m"] for role in ("rover", "base")] == [0.057, 0.05]


@pytest.mark.parametrize(
    ("receivers", "sd_m"),
    [(("", ""), 0.05), (("Unknown", "Unknown"), 0.05), (("A 1", "B 2"), 0.05), (("A 1", "a 1"), 0)],
)
def test_unnamed_antennas_are_alike_only_on_receivers_of_one_type(receivers, sd_m):
    roles = zip(("rover", "base"), receivers, strict=True)
    _, summary = solve(*(with_header(role, ANT="", REC=f"{'':20}{receiver}") for role, receiver in roles))
    assert summary["uncalibrated_height_sd_m"] == sd_m <= summary["precision"]["up_m"]
    assert any("Neither antenna is named" in warning for warning in summary["warnings"]) == bool(sd_m)


def test_with_lever_arms_only_the_bases_antenna_is_in_doubt():
    command("simulate", "flight", "--speed", 5, "--duration", 20, "--systems", "G", "--interval", 1)
    files = {"rover": "flight/rover.obs", "base": "flight/base.obs", "events": next(Path("flight").glob("*.MRK"))}
    assert gnss_huber.process(**files, base_antenna="ACMLOW").sd_up_m.min() > 0.1
    command("antennas", "maker.atx.gz")
    summary = json.loads(gnss_huber.process(**files, base_antenna="ACMLOW").summary)
    assert summary["uncalibrated_height_sd_m"] == 0 and not any("antenna" in each for each in summary["warnings"])


def test_a_slant_height_is_brought_to_the_reference_point():
    pair = DATA / "rover.obs", DATA / "base.obs", "--systems", "G", "--interval", 120, "--no-report"
    command("process", "--rover-slant", "1.3", "500mm", "-0.04", "--base-antenna", "ACMHIGH", "DOME", *pair)
    summary = json.loads(Path("results/summary.json").read_text())
    assert (summary["rover"]["antenna_height_m"], summary["base"]["antenna"]) == (1.24, "ACMHIGH         DOME")
    assert Settings().updated(summary["settings"]).updated({"rover_height": 2}).rover_height_m == 2
    assert "once" in command("process", *pair, "--rover-slant", "1.3,0.5,0", "--rover-height", 1, status=2)
    assert "Check the order" in command("process", *pair, "--base-slant", "1.6 170 44", status=2)


def test_the_download_is_kept_and_replaces_the_earlier_file(monkeypatch):
    command("antennas", "maker.atx.gz")
    with serving(monkeypatch, 503, CALIBRATIONS) as server:
        monkeypatch.setattr("gnss_huber.readers.antex.IGS_ADDRESS", f"{server.address}/igs20.atx")
        assert "It replaces" in command("antennas", "--download")
        assert [path.name for path in Path("kept/antennas").iterdir()] == ["igs20.atx"]
        command("antennas", "--download", f"{server.address}/LoadFile?file=ngs20.atx")
    assert Path("kept/antennas/ngs20.atx").read_bytes() == CALIBRATIONS


@pytest.mark.parametrize(
    ("answer", "says"),
    [(404, "404"), (b"<html>Sign in", "web page"), (CALIBRATIONS[:-200], "cut off"), (b"hello", "no antenna")],
    ids=["missing", "login", "cut", "text"],
)
def test_what_is_no_whole_antex_file_leaves_the_kept_one(monkeypatch, answer, says):
    command("antennas", "maker.atx.gz")
    with serving(monkeypatch, answer) as server:
        assert says in command("antennas", "--download", f"{server.address}/maker.atx", status=1)
    if isinstance(answer, bytes):
        Path("maker.atx").write_bytes(answer)
        assert says in command("antennas", "maker.atx", status=1)
    assert [path.read_bytes() for path in Path("kept/antennas").iterdir()] == [CALIBRATIONS]


@needs_shared
def test_the_igs_calibrations_bring_a_35_km_line_within_4_cm():
    case = SHARED / "baselines/delft-35km"
    facts = json.loads((case / "case.json").read_text())
    command("antennas", SHARED / "antennas/igs14.atx.gz")
    files = case / "rover.obs.gz", case / "base.obs.gz"
    result = gnss_huber.process(*files, mode="static", base_xyz=facts["base_xyz_m"], interval=120)
    assert np.linalg.norm(np.r_[result.x_m, result.y_m, result.z_m] - facts["reference_xyz_m"]) < 0.04
