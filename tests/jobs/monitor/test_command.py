"""The command, on a simulated site whose files arrive, grow and break."""

import csv
import json
import re
import shutil
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from click.testing import CliRunner
from jobs.campaign.made_up_network import Field, visit

from gnss_huber.cli import main
from gnss_huber.core.version import VERSION
from gnss_huber.jobs.campaign.execution import store
from gnss_huber.jobs.campaign.execution.workers import perform
from gnss_huber.jobs.monitor import run as monitor_run
from gnss_huber.jobs.monitor.sessions import SolveSession

TOP = 'session = "10 min"\nalarm = ["2 cm", "4 cm"]\n'


@dataclass
class Site:
    """A base A with one file from 10:00 to 10:40, and a station B with two."""

    field: Field
    tasks: list
    stop_after: int | None = None

    def run(self, top=TOP, command="monitor", **extra):
        self.tasks.clear()
        words = [command, str(self.field.file(top, **extra)), "-o", str(self.field.folder / "out")]
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert "fault of its own" not in result.output
        return result

    def work(self, tasks):
        for index, task in enumerate(tasks):
            if len(self.solved) == self.stop_after:
                raise KeyboardInterrupt
            self.tasks.append(task)
            yield index, perform(task, VERSION)

    @property
    def solved(self):
        """The minute at which each session starts that the last run tried."""
        return [task.settings.as_keys()["start"][14:16] for task in self.tasks if isinstance(task, SolveSession)]

    @property
    def summary(self):
        return json.loads(self.path("out/monitor.json").read_bytes())

    @property
    def rows(self):
        return list(csv.DictReader(self.path("out/series.csv").read_text("utf-8").splitlines()))

    @property
    def minutes(self):
        return [row["start_gpst"][14:16] for row in self.rows]

    def codes(self, listed):
        return [each["code"] for each in self.summary["findings"] if each["list"] == listed]

    def path(self, name):
        return self.field.folder / name


@pytest.fixture(scope="module")
def solved_once(tmp_path_factory):
    field = Field(tmp_path_factory.mktemp("site"), [visit("A", 0, 2400), visit("B", 0), visit("B", 1200)])
    site = Site(field, [])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(monitor_run, "open_workers", lambda *_: nullcontext(site.work))
        assert site.run().exit_code == 0
    return field


@pytest.fixture
def site(solved_once, tmp_path, monkeypatch):
    field = object.__new__(Field)
    vars(field).update(vars(solved_once), folder=Path(shutil.copytree(solved_once.folder, tmp_path / "site")))
    field.true_m = dict(field.true_m)
    site = Site(field, [])
    monkeypatch.setattr(monitor_run, "open_workers", lambda *_: nullcontext(site.work))
    return site


def test_sessions_are_cut_on_a_grid_and_a_rerun_elsewhere_does_no_work(site):
    assert site.run().exit_code == 0
    assert (site.tasks, site.minutes) == ([], ["00", "10", "20", "30"])
    assert site.summary["sessions"] == {"solved": 0, "reused": 4, "failed": 0}
    for row in site.rows:
        assert (row["status"], row["epochs"]) == ("fixed", "10")
        assert all(abs(float(row[f"{axis}_m"])) < 3 * float(row[f"sd_{axis}_m"]) < 0.03 for axis in ("east", "up"))


def test_a_file_that_grows_has_only_its_last_sessions_solved(site):
    whole = site.path("A_0.obs").read_bytes()
    site.path("A_0.obs").write_bytes(whole[: whole.index(b"> 2024 03 12 10 27") + 100])
    assert site.run().exit_code == 0
    assert (site.solved, site.minutes, site.codes("failures")) == (["20"], ["00", "10", "20"], [])
    assert "base-lacking" in site.codes("warnings")
    site.path("A_0.obs").write_bytes(whole)
    site.run()
    assert (site.solved, site.rows[2]["epochs"], site.codes("warnings")) == ([], "10", [])


def test_a_file_that_grows_during_the_run_is_solved(site, monkeypatch):
    whole, work = site.path("B_1200.obs").read_bytes(), site.work
    site.path("B_1200.obs").write_bytes(whole[: whole.index(b"> 2024 03 12 10 37")])
    monkeypatch.setattr(site, "work", lambda tasks: (site.path("B_1200.obs").write_bytes(whole), work(tasks))[1])
    site.run()
    assert (site.minutes, site.codes("failures")) == (["00", "10", "20", "30"], [])


@pytest.mark.parametrize("content", [b"", b"<html>404</html>", b"\x1f\x8b\x08" + bytes(50)], ids=repr)
def test_a_damaged_file_costs_its_own_sessions_is_named_and_is_read_once(site, content):
    site.path("B_0.obs").write_bytes(content)
    for tasks in (1, 0):
        result = site.run()
        assert (result.exit_code, len(site.tasks), site.minutes) == (0, tasks, ["20", "30"])
        assert "B_0.obs" in site.summary["failures"][0] and "B_0.obs" in result.stderr


def test_a_change_that_keeps_a_files_size_is_seen_and_unchanged_files_are_not_opened(site, monkeypatch):
    monkeypatch.setattr(store, "_SETTLED_S", 0.0)
    site.run()
    opened, checksum = [], store.sha256_of
    monkeypatch.setattr(store, "sha256_of", lambda path, size: (opened.append(path.name), checksum(path, size))[1])
    text = site.path("B_1200.obs").read_text()
    digit = text.rindex("\nG") + 16
    site.path("B_1200.obs").write_text(text[:digit] + str((int(text[digit]) + 1) % 10) + text[digit + 1 :], newline="")
    site.run()
    assert (opened, site.solved) == (["B_1200.obs"], ["30"])


def test_a_stopped_run_keeps_the_earlier_results_and_what_it_solved(site):
    before, site.stop_after = site.rows, 1
    assert site.run('session = "20 min"').exit_code == 1 and site.rows == before
    site.stop_after = None
    site.run('session = "20 min"')
    assert (site.solved, site.minutes) == (["20"], ["00", "20"])


def test_a_session_that_fails_is_not_tried_at_every_run_and_leaves_the_earlier_results(site):
    for tried in (["00"], []):
        result = site.run('session = "1 h"', B="elevation_mask = 80")
        assert (result.exit_code, site.solved) == (1, tried) and "No session was solved" in result.output
        assert "B, in 1 session" in result.output and len(site.rows) == 4


def test_a_movement_rings_an_alarm_which_a_new_limit_or_reference_ends(site):
    for start_s, duration_s in ((600, 600), (1200, 1200)):
        site.field.record(replace(visit("B", start_s, duration_s), east_m=2100.05))
    top, until = TOP + 'reference = ["2024-03-12 10:00", "2024-03-12 10:10"]', site.path("B_0.obs").read_bytes()
    site.path("B_0.obs").write_bytes(until[: until.index(b"> 2024 03 12 10 10")])
    assert site.run(top).exit_code == 3
    station = site.summary["stations"]["B"]
    assert (station["alarm"], station["alarm_since_gpst"]) == (True, "2024-03-12T10:10:00.000")
    assert station["displacement"]["east_m"] == pytest.approx(0.05, abs=0.008)
    assert site.run(top, B='alarm = "8 cm"').exit_code == 0
    assert site.run(top, B="reference = [2024-03-12T10:20:00, 2024-03-12T10:40:00]").exit_code == 0
    assert site.tasks == []


def test_silence_rings_an_alarm_and_says_when_it_is_the_base(site):
    assert site.run(TOP + 'silence = "6 hours"').exit_code == 3
    assert (site.summary["stations"]["B"]["state"], site.codes("alarms")) == ("silent", ["station-silent"])
    assert site.run(TOP + 'silence = "6 h"', B="silence = false").exit_code == 0
    site.path("A_0.obs").unlink()
    result = site.run(TOP + 'silence = "1 d"\nreport = true')
    assert result.exit_code == 3 and "its base A has none" in result.output and site.rows == []


def test_a_reference_without_sessions_is_named(site):
    site.run(TOP + 'reference = ["2024-01-01", "2024-01-02"]\ndxf = true')
    assert site.codes("warnings") == ["keys-idle", "reference-empty"]


def test_a_station_without_files_fails_the_run_and_its_name_stays_text(site):
    site.field.true_m['"=<i>C"'] = site.field.true_m["B"]
    assert site.run(TOP + "report = true", **{'"=<i>C"': 'obs = ["c*"]'}).exit_code == 1
    assert [each["state"] for each in site.summary["stations"].values()] == ["starting", "no data"]
    assert "<i>C" not in site.path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("top", "extra", "said"),
    [
        ('session = "2 d"', {}, "session"),
        ('sesion = "1 h"', {}, "Did you mean session"),
        ('reference = ["10:00", "11:00"]', {}, "each with its date"),
        ('reference = "2024-03-12"', {}, "a start and a later end"),
        ("", {"B": 'alarm = "far"'}, "station B: alarm"),
        ("", {"B": 'session = "1 h"'}, "Move it above"),
    ],
)
def test_a_mistake_in_the_file_is_named(site, top, extra, said):
    result = site.run(top, **extra)
    assert result.exit_code == 2 and said in result.output and "campaign.toml" in result.output


def test_a_campaign_leaves_a_monitors_file_and_folder_alone(site):
    assert "gnss-huber monitor" in site.run(command="campaign").output
    assert "holds the results of a monitor" in site.run("", command="campaign").output


def test_the_stored_results_of_format_1_give_their_page(tmp_path):
    """format-1/ is never renewed: users have its like. It is what the manual's walk-through wrote."""
    folder = shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "stored")
    assert CliRunner().invoke(main, ["report", str(folder)]).exit_code == 0
    page = (folder / "report.html").read_text("utf-8").partition("<script>")[0]
    assert "Alarm at TOE" in page and page.count("<svg") == 3
    assert re.findall(r'<div id="([\w-]+)" class="plot"', page) == ["map", "series-0", "series-1", "series-2"]
    stored = folder / "monitor.json"
    stored.write_text(json.dumps(json.loads(stored.read_bytes()) | {"format_version": 2}))
    assert "Upgrade" in CliRunner().invoke(main, ["report", str(folder)]).output
