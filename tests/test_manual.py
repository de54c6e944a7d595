"""The commands and the Python in the manual work as they stand, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import gnss_huber
from gnss_huber.cli import main

ROOT = Path(__file__).parents[1]
DOCS = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "data/README.md", *DOCS]


def follow(page, folder, monkeypatch):
    """Run the page's gnss-huber commands and its Python in order. Return what was printed, and the Python's names."""
    shutil.copytree(ROOT / "data", folder / "data")
    monkeypatch.chdir(folder)
    said, names = "", {}
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S):
        if language == "python":
            exec(block, names)
        for line in block.splitlines() if language == "sh" else ():
            if line.startswith("gnss-huber "):
                result = CliRunner().invoke(main, shlex.split(line, comments=True)[1:])
                assert result.exit_code == 3 * line.endswith("# exit status 3"), f"{line}\n{result.output}"
                said += result.output
    return said, names


def test_the_readme_solves_the_example(tmp_path, monkeypatch):
    said, names = follow("README.md", tmp_path, monkeypatch)
    assert "50 of 50 solved" in said
    assert (tmp_path / "results/report.html").exists()
    assert names["result"].east_m.item() == pytest.approx(1600, abs=0.03)


def test_the_survey_walk_through_ends_with_a_fixed_vector_and_no_warning(tmp_path, monkeypatch):
    said, names = follow("docs/survey.md", tmp_path, monkeypatch)
    assert "Warning" not in said
    assert names["vector"]["status"] == "fixed"
    assert names["vector"]["length_m"] == pytest.approx(8000, abs=0.02)


def test_the_drone_walk_through_fixes_every_photo(tmp_path, monkeypatch):
    said, names = follow("docs/drone.md", tmp_path, monkeypatch)
    assert "42 of 42 have a position and a tagged copy (42 fixed)" in said and "Warning" not in said
    assert [photo["#name"] for photo in names["photos"]] == sorted(each.name for each in tmp_path.glob("mapped/*/*"))
    assert (tmp_path / "mapped/solution.kml").exists()


def test_the_frames_walk_through_names_the_wrong_mark_and_comes_back_to_its_base(tmp_path, monkeypatch):
    said, _ = follow("docs/frames.md", tmp_path, monkeypatch)
    assert said.count("Warning") == 1 and "contradict 107 by 0.12" in said and said.count("fixed, pass") == 7
    pillar, back = (gnss_huber.open_results(name) for name in ("pillar", "back"))
    assert back.height_m.item() == pytest.approx(600, abs=0.003)
    assert back.sd_up_m.item() == pytest.approx(2**0.5 * pillar.sd_up_m.item(), rel=0.1)
    assert '"ITRF2020@2024.2"' in back.summary


def test_the_live_walk_through_fixes_its_epochs_and_again_from_the_recording(tmp_path, monkeypatch):
    said, _ = follow("docs/live.md", tmp_path, monkeypatch)
    assert "30 of 30 solved" in said and (tmp_path / "track.nmea").read_text().count(",E,4,") >= 25


def test_the_heading_walk_through_fixes_every_epoch_and_plots_the_heading(tmp_path, monkeypatch):
    said, _ = follow("docs/moving-base.md", tmp_path, monkeypatch)
    assert "(120 fixed)" in said and said.count("Warning") == 1
    assert len(re.findall(r"\$GNHDT,\d", (tmp_path / "boat.nmea").read_text())) >= 118
    assert "Heading, pitch and length" in (tmp_path / "boat/results/report.html").read_text(encoding="utf-8")


def test_the_monitoring_walk_through_finds_what_was_planted(tmp_path, monkeypatch):
    said, _ = follow("docs/monitoring.md", tmp_path, monkeypatch)
    assert all(state in said for state in ("CREST: steady", "SLOPE: moved", "TOE: alarm"))
    assert "a step of the equipment at 2024-03-12 12:30" in said and "a step of the station at 2024-03-12 13:30" in said
    folders = ROOT / "tests/jobs/monitor/format-1", tmp_path / "watched"
    promised, written = (set(re.findall(r' +"\w+":', (each / "monitor.json").read_text("ascii"))) for each in folders)
    assert promised <= written


def test_the_outlier_walk_through_finds_outliers(tmp_path, monkeypatch):
    _, names = follow("docs/outlier-study.md", tmp_path, monkeypatch)
    assert 8 <= names["table"].outlier.sum() < 0.1 * len(names["table"])
    assert names["worst"]["sum"].iloc[0] > 1 and names["plots"]["canopy"].data[0].marker.color.max() > 1


def test_the_page_for_rtklibs_users_writes_a_fixed_track(tmp_path, monkeypatch):
    follow("docs/rtklib.md", tmp_path, monkeypatch)
    assert (tmp_path / "out.pos").read_text().splitlines()[-1].split()[5] == "1"


def test_the_python_in_the_reference_runs(tmp_path, monkeypatch):
    _, names = follow("docs/reference.md", tmp_path, monkeypatch)
    assert names["flagged"].outlier.all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_to_files_and_headings_that_exist(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_links_every_page():
    linked = re.findall(r"\]\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert set(linked) == {page.name for page in DOCS}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_each_row_of_a_table_has_as_many_cells_as_its_titles(page):
    for table in re.findall(r"(?:^\|.*\n)+", page.read_text(encoding="utf-8"), re.M):
        titles, *rows = table.splitlines()
        assert [row for row in rows if row.count("|") != titles.count("|")] == []
