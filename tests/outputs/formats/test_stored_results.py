"""format-1/ is a static run of version 0.1.0 on six simulated minutes. It is never renewed: users have its like."""

import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import gnss_huber
from gnss_huber.cli import main

STORED = Path(__file__).parent / "format-1"


def test_the_first_format_opens_with_the_values_in_its_text_files():
    result = gnss_huber.open_results(STORED)
    assert json.loads(result.summary) == json.loads((STORED / "summary.json").read_bytes())
    assert (result.point.item(), result.height_m.item()) == ("ROVER", pytest.approx(610.0807, abs=1e-4))
    flagged = result.isel(measurement=result.measurement_outlier)
    assert list(flagged.measurement_satellite.values) == ["G25", "G20"]
    assert list(flagged.measurement_time_gpst.dt.round("s").dt.strftime("%H:%M:%S").values) == ["10:01:00", "10:03:30"]


def test_the_first_format_gives_a_report(tmp_path):
    shutil.copytree(STORED, tmp_path / "copy")
    done = CliRunner().invoke(main, ["report", str(tmp_path / "copy")])
    assert done.exit_code == 0, done.output
    assert "G25" in (tmp_path / "copy" / "report.html").read_text("utf-8")
