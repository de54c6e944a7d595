"""Each kind of job from the drop to the download, in Chromium, against the simulator's truth."""

import csv
import io
import json
import random
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import psutil
import pytest
from click.testing import CliRunner
from running_app import CHROMIUM, drop, running_app

from gnss_huber.app.store import PIECE_BYTES
from gnss_huber.cli import main
from gnss_huber.outputs.folder import rename

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH")
expect = playwright.expect

PATIENCE_MS = 900_000  # a first run compiles
BASE = "36°00'00\"N 138°00'00\"E 600"
MARKUP = "<img src=x onerror=alert(1)>"


def simulated(folder, flags):
    assert CliRunner().invoke(main, ["simulate", str(folder), "--systems", "GE", *flags.split()]).exit_code == 0
    return folder


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("site"), "--baseline 500")


@pytest.fixture(scope="module")
def data_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


@pytest.fixture(scope="module")
def address(data_folder):
    with running_app(data_folder) as (address, _):
        yield address


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS / 4)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-3d-apis"])


@pytest.fixture
def page(browser, address):
    """On a small laptop. A script's error, a dialog or a request to another place fails the test."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 640}), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda sent: sent.url.startswith(("http://127.0.0.1:", "data:")) or faults.append(sent.url))
    page.route("**/report?", lambda route: route.fulfill(body="The report's plots take seconds to draw."))
    page.goto(address)
    yield page
    page.close()
    assert faults == []


def uses(page):
    expect(page.locator("#solve")).to_be_visible()
    lists = page.locator("#items select").all()
    return {Path(each.get_attribute("data-item")).name: each.input_value() for each in lists}


def press(control):
    """Chromium aims a click by the last picture that it drew, so just after a scroll it can hit the report's frame."""
    expect(control).to_be_visible()
    expect(control).to_be_enabled()
    control.press("Enter")


def solve(page):
    press(page.locator("#solve"))
    page.locator("#result:visible, #problem p").first.wait_for()
    assert page.locator("#problem").inner_text() == ""


def downloaded(page, name):
    with page.expect_download(timeout=PATIENCE_MS / 4) as download:
        press(page.get_by_role("link", name=name, exact=True))
    return Path(download.value.path()).read_bytes()


def rows(data):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"))))


def miss_m(row, truth, prefix=""):
    return max(abs(float(row[f"{axis}_m"]) - float(truth[f"{prefix}{axis}_m"])) for axis in "xyz")


def test_a_track_from_a_zip_and_the_command_that_repeats_it(page, site, tmp_path, monkeypatch):
    drop(page, shutil.make_archive(tmp_path / "Tuesday's job", "zip", site))
    assert uses(page) == {"rover.obs": "rover", "base.obs": "base", "brdc.nav": "orbits"}
    page.get_by_label("Base position", exact=True).fill(BASE)
    expect(page.locator("#about-base_xyz")).to_contain_text("36.000000000° N, 138.000000000° E")
    solve(page)
    expect(page.locator("#verdict")).to_contain_text("50 fixed positions")
    positions = downloaded(page, "positions.csv")
    truths = rows((site / "truth_positions.csv").read_bytes())
    assert max(miss_m(row, truth) for row, truth in zip(rows(positions), truths, strict=True)) < 0.05

    change, command = page.locator("#command").inner_text().splitlines()
    if psutil.POSIX:  # or else its quotes are PowerShell's
        monkeypatch.chdir(shlex.split(change)[1])
        assert CliRunner().invoke(main, shlex.split(command)[1:]).exit_code == 0
        assert Path("results/positions.csv").read_bytes() == positions


def test_a_static_point_after_wrong_inputs_and_a_warning_that_leads_to_its_field(page, site, tmp_path):
    (tmp_path / "base.24o").write_text(f"<html>{MARKUP}</html>")
    drop(page, site / "rover.obs", tmp_path / "base.24o", site / "brdc.nav")
    expect(page.locator("#items")).to_contain_text("login or error page")
    page.locator("#solve").click()
    expect(page.locator("#problem")).to_contain_text("No file is the base's yet")
    drop(page, site / "base.obs")
    expect(page.get_by_label("Use of base.obs")).to_have_value("base")

    page.get_by_label("A static point").check()
    page.get_by_label("Project").fill(MARKUP)
    page.get_by_text("More settings").click()
    page.get_by_label("Elevation mask").fill("steep")
    page.get_by_text("More settings").click()
    page.locator("#solve").click()
    expect(page.get_by_label("Elevation mask")).to_be_focused()
    expect(page.locator("#problem")).to_contain_text("“Elevation mask”: expected a number")
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.type("12")
    solve(page)

    assert "--" not in page.locator("#warnings").inner_text()
    assert "“Base latitude, longitude, height”" in downloaded(page, "report.html").decode()
    press(page.locator("#warnings").get_by_role("button", name="Base position"))
    page.keyboard.type(BASE)
    expect(page.locator("#outdated")).to_be_visible()
    page.keyboard.press("Enter")
    expect(page.locator("#result")).to_be_hidden()
    expect(page.locator("#verdict .good")).to_be_visible()
    summary = json.loads(downloaded(page, "summary.json"))
    assert (summary["settings"]["project"], summary["settings"]["elevation_mask"]) == (MARKUP, 12)
    (point,) = rows(downloaded(page, "positions.csv"))
    assert miss_m(point, rows((site / "truth_positions.csv").read_bytes())[0]) < 0.01
    expect(page.locator("h1")).to_have_text(MARKUP)


def test_a_survey_from_a_dropped_folder_in_a_grid_found_by_its_place(page, tmp_path):
    drop(page, simulated(tmp_path / "field", "--stops 3 --baseline 500"))
    assert uses(page)["book.csv"] == "points"
    expect(page.get_by_label("A survey")).to_be_checked()
    page.get_by_label("Base position", exact=True).fill(BASE)
    page.get_by_role("combobox", name="Map grid").fill("nagano 2011")
    expect(page.locator("#grids li").first).to_contain_text("EPSG:6676")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    page.get_by_label("Tolerance").fill("3cm 6cm")
    page.unroute("**/report?")
    solve(page)
    expect(page.locator("#verdict")).to_contain_text("Pass. 3 fixed points")
    page.locator("iframe").scroll_into_view_if_needed()
    expect(page.frame_locator("iframe").locator("#section-coordinates")).to_contain_text("EPSG:6676")
    with zipfile.ZipFile(io.BytesIO(downloaded(page, "Download all, zipped"))) as results:
        assert archive_names(results) >= {"report.html", "summary.json"} and "job.json" not in archive_names(results)
        first, second, _ = rows(results.read("points.csv"))
    assert float(second["easting"]) - float(first["easting"]) == pytest.approx(20, abs=0.03)


def archive_names(archive):
    assert archive.testzip() is None
    return set(archive.namelist())


def test_a_flight_whose_folder_is_read_where_it_lies_and_outlives_the_job(page, tmp_path):
    flight = simulated(tmp_path / "flight", "--speed 10 --duration 40 --interval 1 --baseline 500")
    before = sorted(flight.iterdir())
    page.get_by_role("button", name="where it lies").click()
    page.get_by_label("Folder", exact=True).fill(str(tmp_path))
    page.keyboard.press("Enter")
    page.get_by_role("button", name="flight/").click()
    expect(page.locator("#entries")).to_contain_text("photos.MRK")
    page.get_by_role("button", name="Use this folder").click()
    assert uses(page).items() >= {"flight": "photos", "photos.MRK": "events"}.items()
    page.get_by_label("Base position", exact=True).fill(BASE)
    page.get_by_label("Tag the photos").check()
    solve(page)
    truths = rows((flight / "truth_events.csv").read_bytes())
    events = rows(downloaded(page, "events.csv"))
    assert max(miss_m(row, truth, "camera_") for row, truth in zip(events, truths, strict=True)) < 0.3
    with zipfile.ZipFile(io.BytesIO(downloaded(page, "photos"))) as copies:
        assert archive_names(copies) == {f"photos/{photo.name}" for photo in flight.glob("*.JPG")}

    folder = Path(re.match(r"cd '?(.*?)'?\n", page.locator("#command").inner_text())[1])
    assert not list((folder / "inputs").iterdir())
    page.evaluate("window.confirm = () => true")
    press(page.get_by_role("button", name="Delete this job"))
    expect(page.locator("#home")).to_be_visible()
    assert not folder.exists() and sorted(flight.iterdir()) == before


def held(app):
    """The job's process, which is made to stand still, so that no machine finishes it too soon."""
    children = psutil.Process(app.pid).children(recursive=True)
    worker = next(child for child in children if "--multiprocessing-fork" in child.cmdline())
    worker.suspend()
    return worker


def test_the_example_through_a_cancel_a_reload_and_two_restarts(page, tmp_path):
    with running_app(tmp_path) as (address, app):
        page.goto(address)
        page.get_by_role("button", name="Try an example").click()
        page.get_by_label("Client").fill("Parish council")
        page.locator("#solve").click()
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#problem")).to_contain_text("Cancelled")
        assert not list(tmp_path.glob("jobs/*/summary.json"))

        page.locator("#solve").click()
        expect(page.locator("#progress")).to_be_visible()  # until then, the stages are those of the run before
        expect(page.locator("#stages")).to_contain_text("Fixing ambiguities")
        worker = held(app)
        page.reload()
        expect(page.locator("#progress")).to_be_visible()
        expect(page.get_by_label("Client")).to_have_value("Parish council")
    worker.resume()
    expect(page.locator("#problem")).to_contain_text("not answering")
    psutil.wait_procs([worker], timeout=60)
    assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE

    with running_app(tmp_path) as (address, app):
        page.goto(address)
        page.get_by_role("link", name="Example survey").click()
        expect(page.locator("#problem")).to_contain_text("The app was closed")
        page.locator("#solve").click()
        expect(page.locator("#progress")).to_be_visible()
        page.reload()
        page.locator("#result").wait_for()

    with running_app(tmp_path) as (address, app):
        page.goto(address)
        expect(page.locator("#jobs")).to_contain_text("Pass. 7 fixed points")
        page.get_by_role("link", name="Example survey").click()
        assert b"Parish council" in downloaded(page, "report.html")


def test_a_file_of_several_pieces_arrives_whole(page, data_folder, tmp_path):
    film = b"\0\0\0\x18ftyp" + random.Random(1).randbytes(2 * PIECE_BYTES)
    (tmp_path / "film.mp4").write_bytes(film)
    drop(page, tmp_path / "film.mp4")
    page.locator("#solve:visible, #problem p").first.wait_for()
    assert [path.read_bytes() == film for path in data_folder.glob("jobs/*/inputs/film.mp4")] == [True]


def test_a_live_jobs_folder_is_watched_as_it_grows(page, tmp_path):
    titles = "time_gpst,x_m,y_m,z_m,lat_deg,lon_deg,height_m,sd_east_m,sd_north_m,sd_up_m,status,satellites,age_s\n"
    sky = [{"satellite": "G05", "azimuth_deg": 90, "elevation_deg": 30, "cn0_dbhz": 44}]

    def write(statuses, running=True):
        lines = (f"2024-03-12T10:00:0{k},6378137,{k},0,0,0,0,.1,.1,.2,{each},9,\n" for k, each in enumerate(statuses))
        (tmp_path / "positions.csv").write_text(titles + "".join(lines) + "2024-03-12T10:0")
        state = {"format_version": 1, "running": running, "sky": sky, "warnings": [MARKUP]}
        (tmp_path / "new").write_text(json.dumps(state))
        rename(tmp_path / "new", tmp_path / "live.json")

    write(["float"])
    page.get_by_role("button", name="Watch a live job").click()
    page.get_by_label("Folder", exact=True).fill(str(tmp_path))
    page.get_by_role("button", name="Use this folder").click()
    expect(page.locator("#live-warnings")).to_have_text(MARKUP)
    write(["float", "fixed", "fixed"])
    expect(page.locator("#live-status")).to_have_text("Fixed, with 9 satellites")
    assert page.locator("#track .dots").last.get_attribute("d") == "M0,-8h0M80,-8h0"  # eastward, to the right
    assert float(page.locator("#sky .strong").get_attribute("cx")) == 60
    write(["float"], running=False)
    expect(page.locator("#live-status")).to_contain_text("Not running")
