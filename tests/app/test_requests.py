"""The app is its owner's alone, and what a request names stays where it belongs."""

import io
import json
import shutil
import socket
import zipfile
from pathlib import Path

import pytest
from click.testing import CliRunner

from gnss_huber.app import form, store
from gnss_huber.app.server import create_app
from gnss_huber.cli import main
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import stages_of
from gnss_huber.jobs.baseline import run_job
from gnss_huber.outputs.projection.catalogue import find_grids
from gnss_huber.settings import OPTIONS, Settings

TOKEN = "0123abcd"


@pytest.fixture
def client(tmp_path):
    return create_app(tmp_path / "jobs", TOKEN).test_client()


@pytest.fixture
def job(client):
    return f"/{TOKEN}/jobs/" + client.post(f"/{TOKEN}/jobs").json["id"]


def send(client, job, name, data, size=None, offset=0):
    return client.put(
        f"{job}/upload", query_string={"name": name, "size": size or len(data), "offset": offset}, data=data
    )


def inputs(tmp_path):
    (folder,) = tmp_path.glob("jobs/*/inputs")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_every_address_wants_the_token_and_this_machines_name(client):
    assert client.get(f"/?token={TOKEN}").status_code == 200
    for rule in client.application.url_map.iter_rules():
        path = rule.rule if rule.rule != "/" else f"/?token={TOKEN}"
        for method in rule.methods:
            for wrong in ("", "ü", TOKEN[:-1]):
                assert client.open(path.replace(TOKEN, wrong).replace("//", "/"), method=method).status_code == 403
            for header in ({"Host": "example.com"}, {"Origin": "http://localhost:81"}, {"Origin": "null"}):
                assert client.open(path, method=method, headers=header).status_code == 403
    assert client.post(f"/{TOKEN}/jobs", headers={"Origin": "http://localhost"}).status_code == 200


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("../../job.json", "job.json"),
        ("/etc/rover.obs", "etc/rover.obs"),
        ("C:\\Users\\..\\rover.obs", "C_/Users/rover.obs"),
        ("card/nul.txt", "card/_nul.txt"),
        ("..", "unnamed"),
        ("Überflug 1/基準.obs", "Überflug 1/基準.obs"),
    ],
)
def test_a_name_in_an_upload_or_a_zip_stays_among_the_inputs(client, job, tmp_path, name, kept):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(name, b"packed")
    send(client, job, name, b"plain")
    send(client, job, "all.zip", packed.getvalue())
    next(store.Job.all_in(tmp_path / "jobs")).unpack_archives()
    assert inputs(tmp_path) == {kept: b"plain", f"all/{kept}": b"packed"}
    assert len([path for path in tmp_path.rglob("*") if path.is_file()]) == 3


def test_a_file_counts_only_once_whole_and_replaces_no_other(client, job, tmp_path):
    send(client, job, "log.ubx", b"ro", size=5)
    assert inputs(tmp_path) == {} and "Not all" in client.get(job).json["problem"]["text"]
    send(client, job, "log.ubx", b"ver", size=5, offset=2)
    send(client, job, "log.ubx", b"base")
    send(client, job, "log.ubx", b"rover")
    assert "did not arrive whole" in send(client, job, "late.ubx", b"ver", size=5, offset=2).json["text"]
    assert "limit of 20" in send(client, job, "film.mp4", b"..", size=21 * 10**9).json["text"]
    assert inputs(tmp_path) == {"log.ubx": b"rover", "log-2.ubx": b"base"}


def test_only_results_can_be_downloaded(client, job):
    for path in (f"{job}/results/job.json", f"{job}/results/inputs", f"{job}/results/..", f"/{TOKEN}/jobs/../results/"):
        assert client.get(path).status_code in (400, 404)
    assert client.delete(f"/{TOKEN}/jobs/..").status_code == 400


def test_a_file_reaches_a_run_only_as_one_of_the_jobs_items():
    typed = {"values": {"geoid": "/elsewhere/geoid.tif", "fix": True}, "uses": {"/elsewhere/rover.obs": "rover"}}
    recipe = form.Form({"items": [], "form": form.NEW_FORM | typed}).recipe()
    assert "elsewhere" not in json.dumps(recipe) and recipe["typed"]["fix"]


def test_every_setting_has_a_field_with_its_own_label_and_messages_use_it():
    fields = list(form.fields())
    assert {field["key"] for field in fields} | {"mode"} == {option.key for option in OPTIONS.values()}
    assert len({field["label"] for field in fields}) == len(fields)
    assert {key for kind in form.KINDS.values() for key in kind["asks"]} <= {field["key"] for field in fields}
    assert form.message(Finding("dxf-needs-points")) == {
        "text": "“DXF” draws surveyed points, so it needs “Field book” or “A static point”.",
        "setting": "dxf",
    }


def test_a_job_of_format_1_is_listed_and_a_damaged_one_passed_over(client, tmp_path):
    shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "jobs/kept")
    (tmp_path / "jobs/damaged").mkdir()
    (tmp_path / "jobs/damaged/job.json").write_text("{")
    (listed,) = client.get(f"/{TOKEN}/jobs").json
    assert (listed["title"], listed["label"]) == ("Example survey", "A survey")
    shown = client.get(f"/{TOKEN}/jobs/kept").json
    assert [item["use"] for item in shown["items"]] == ["base", "points", "orbits", "rover"]
    assert shown["result"] is None  # its results are not there


def test_grids_are_found_by_name_code_or_place():
    assert find_grids("british national")[0]["code"] == "EPSG:27700"
    assert find_grids("nagano 2011")[0]["code"] == "EPSG:6676"
    assert find_grids("epsg:32633")[0]["name"] == "WGS 84 / UTM zone 33N"
    assert "EPSG:28992" in [grid["code"] for grid in find_grids("", (52.0, 4.4))]
    assert find_grids("wgs 84 utm", (-33.9, 151.2))[0]["code"] == "EPSG:32756"
    assert "EPSG:3460" in [grid["code"] for grid in find_grids("", (-17.0, -179.9))]  # Fiji, over the date line


def test_the_stages_that_the_page_lists_are_those_that_a_run_goes_through():
    data, settings, stages = Path(__file__).parents[2] / "data", Settings(fix=True), {}
    run_job(data / "rover.obs", data / "base.obs", [], settings, None, stages.setdefault)
    assert [*stages, "Writing"] == stages_of(settings.as_keys())


def test_what_a_live_job_of_format_1_wrote_can_be_watched(client, tmp_path):
    assert "No live job" in client.get(f"/{TOKEN}/live", query_string={"path": tmp_path}).json["text"]
    shutil.copy(Path(__file__).parents[1] / "jobs/live-format-1.json", tmp_path / "live.json")
    view = client.get(f"/{TOKEN}/live", query_string={"path": tmp_path}).json
    assert view["newest"] is None and 0 < view["sky"][0]["elevation_deg"] < 90


def test_a_port_that_is_taken_is_a_clear_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = CliRunner().invoke(main, ["app", "--no-browser", "--port", str(taken.getsockname()[1])])
    assert result.exit_code == 1 and "Choose another with --port" in result.output
