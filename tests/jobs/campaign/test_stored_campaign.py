"""format-1/ is never renewed: users have its like.

It holds a simulated campaign, the folder that version 0.1.0 wrote for it, and that version's example configs. The
report is left out for its size, and the inputs' folder in campaign.json reads /survey.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from jobs.campaign.made_up_network import Run, run

from gnss_huber.cli import main
from gnss_huber.jobs.campaign.planning.description import read_campaign
from gnss_huber.readers.config import read_toml
from gnss_huber.settings import Settings

STORED = Path(__file__).parent / "format-1"
TRUE_M = {"B": (-3840732.5392, 3455385.2735, 3728799.1892), "C": (-3841423.0216, 3453584.8260, 3729779.9993)}


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(STORED, tmp_path / "copy")


def key_paths(value, path=()):
    inner = (
        value.items() if isinstance(value, dict) else [("[]", each) for each in value] if type(value) is list else []
    )
    return {path}.union(*(key_paths(each, (*path, key)) for key, each in inner))


def test_a_rerun_into_the_stored_folder_keeps_every_column_and_key_and_the_coordinates(copy, solves):
    before, after = Run(0, "", STORED / "written"), run(copy / "campaign.toml", copy / "written")
    assert (after.status, after.summary["flags"]) == (0, []), after.text
    for table in ("stations", "baselines", "loops", "occupations"):
        old, new = before.rows(table), after.rows(table)
        assert (list(new[0])[: len(old[0])], len(new)) == (list(old[0]), len(old))
    assert key_paths(before.summary) <= key_paths(after.summary)
    for name, true_m in TRUE_M.items():
        assert np.linalg.norm(after.xyz_m[name] - before.xyz_m[name]) < 0.01
        assert np.linalg.norm(after.xyz_m[name] - true_m) < 0.015


def report(folder):
    return CliRunner().invoke(main, ["report", str(folder)])


def test_the_stored_folder_gives_a_report_with_the_page_to_sign_and_is_otherwise_unchanged(copy):
    done = report(copy / "written")
    assert done.exit_code == 0, done.output
    page = (copy / "written" / "report.html").read_text("utf-8").partition("<script>")[0]
    station = Run(0, "", STORED / "written").rows("stations")[2]
    signed = page.partition('id="points"')[2].partition("</table>")[0]
    assert station["easting_m"] in signed
    assert all(words in page for words in ("A fixed", "EPSG:6676", "No blunder found", "/survey/C_0.obs.gz"))
    assert all((copy / "written" / each.name).read_bytes() == each.read_bytes() for each in STORED.glob("written/*.*n"))


def test_a_stored_folder_whose_noise_was_scaled_to_fit_is_not_called_clean(copy):
    summary = Run(0, "", copy / "written").summary
    summary["adjustment"]["scale_up"] = 12.2
    (copy / "written" / "campaign.json").write_text(json.dumps(summary), "ascii")
    report(copy / "written")
    page = (copy / "written" / "report.html").read_text("utf-8")
    assert ("may hide blunders" in page, "callout good" in page) == (True, False)


@pytest.mark.parametrize(
    ("name", "spoil", "said"),
    [
        ("stations.csv", lambda text: text.replace(",", ";"), "stations.csv is damaged"),
        ("stations.csv", lambda text: text[:-60], "stations.csv is damaged"),
        ("stations.csv", lambda text: text.replace("sd_up_m", "mine"), "were changed"),
        ("loops.csv", lambda text: "", "loops.csv is damaged"),
        ("campaign.json", lambda text: text[:99], "campaign.json is damaged"),
        ("campaign.json", lambda text: text.replace('"format_version": 1', '"format_version": 9'), "Upgrade"),
    ],
)
def test_a_folder_that_was_spoilt_gives_no_report_and_says_why(copy, name, spoil, said):
    path = copy / "written" / name
    path.write_text(spoil(path.read_text("utf-8")), "utf-8")
    done = report(copy / "written")
    assert (done.exit_code, said in done.output) == (1, True), done.output
    assert not (copy / "written" / "report.html").exists()


@pytest.mark.parametrize("name", ["defaults", "drone", "outlier-study", "static-survey"])
def test_a_stored_config_still_runs_and_means_what_it_says(name, tmp_path):
    config = STORED / "configs" / f"{name}.toml"
    files = [str(STORED / each) for each in ("B_0.obs.gz", "A_0.obs.gz")]
    done = CliRunner().invoke(main, ["process", *files, "--config", str(config), "--no-report", "-o", str(tmp_path)])
    assert done.exit_code == 0, done.output
    used = json.loads((tmp_path / "summary.json").read_bytes())["settings"]
    assert (read_toml(config) | {"report": False}).items() <= used.items()


def test_every_line_that_a_stored_config_comments_out_is_still_a_setting(tmp_path):
    texts = (path.read_text("utf-8") for path in (STORED / "configs").iterdir() if path.name != "campaign.toml")
    lines = re.findall(r"^# (\w+ = .*)", "".join(texts), re.MULTILINE)
    assert len(lines) == 26
    for line in lines:
        (tmp_path / "c.toml").write_text(line, "utf-8")
        assert Settings().updated({"crs": "EPSG:3857"} | read_toml(tmp_path / "c.toml")).as_keys()[line.split()[0]]


def test_the_stored_example_of_a_campaign_file_is_still_read_with_all_its_keys(tmp_path):
    text = (STORED / "configs" / "campaign.toml").read_text("utf-8")
    (tmp_path / "c.toml").write_text(re.sub(r"^# (?!geoid)(\w+ = )", r"\1", text, flags=re.MULTILINE), "utf-8")
    campaign = read_campaign(tmp_path / "c.toml")
    assert (campaign.stations, len(campaign.listed)) == (("ZEGV", "PILLAR", "P1", "P2"), 3)
    assert [entry.antenna_height_m for entry in campaign.entries] == [None, 0.124, None, 1.532, 1.618]
