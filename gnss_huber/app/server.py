"""The requests that the page makes, and the guard that they all pass.

The token is in the first address's query, and the first part of every other path. A cookie would also go to every
other server on this machine.
"""

import hmac
import io
import os
import shutil
import threading
import zipfile
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

from flask import Blueprint, Flask, Response, abort, current_app, render_template, request, send_file
from werkzeug.exceptions import HTTPException

from gnss_huber.app import form, views, work
from gnss_huber.app.store import FILE_LIMIT_BYTES, PIECE_BYTES, RECORD, Job, Record
from gnss_huber.app.watching import live_view
from gnss_huber.core.errors import GnssHuberError, UsageError, finding_of
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import stages_of
from gnss_huber.outputs.projection.catalogue import find_grids

HOST = "127.0.0.1"
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_REPORT_POLICY = "sandbox allow-scripts allow-modals allow-downloads; frame-ancestors 'self'"  # and its own besides
_LISTED_FILES = 200  # of a folder that is being browsed

routes = Blueprint("routes", __name__, static_folder="static")
_tasks: dict[Job, work.Task] = {}
_starting = threading.Lock()


def create_app(root: Path, token: str) -> Flask:
    """`root` holds a folder for each job."""
    app = Flask(__name__, static_folder=None, template_folder="static")
    app.config.update(ROOT=root.absolute(), TOKEN=token)
    app.json.sort_keys = False  # type: ignore[attr-defined]
    app.before_request(_guard)
    app.after_request(_with_headers)
    app.register_error_handler(Exception, _failure)
    app.add_url_rule("/", "page", lambda: render_template("index.html", token=token))
    app.register_blueprint(routes, url_prefix=f"/{token}")
    return app


def _guard() -> None:
    """Another site can reach loopback from the user's browser, under its own name too if its DNS points here."""
    port = request.environ["SERVER_PORT"]
    hosts = [f"{name}:{port}".removesuffix(":80") for name in (HOST, "localhost")]
    given = request.args.get("token", "") if request.path == "/" else request.path.split("/")[1]
    if (
        request.headers.get("Host") not in hosts
        or request.headers.get("Origin") not in (None, *(f"http://{host}" for host in hosts))
        or not hmac.compare_digest(given.encode(), current_app.config["TOKEN"].encode())
    ):
        abort(403, str(Finding("not-the-owner")))


def _with_headers(response: Response) -> Response:
    response.headers.setdefault("Content-Security-Policy", _POLICY)
    response.headers.update({"X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin"})
    response.headers["Cache-Control"] = "no-store"
    if request.path.endswith(".js") and response.status_code == 200:
        response.mimetype = "text/javascript"  # Windows's registry may call it plain text
    return response


def _failure(error: Exception) -> Any:
    if isinstance(error, HTTPException):
        return error
    if not isinstance(error, GnssHuberError | OSError):
        current_app.logger.exception("A request failed")
    return form.message(finding_of(error)), 400


def _job(name: str) -> Job:
    root = current_app.config["ROOT"]
    if not root.is_dir() or name not in os.listdir(root) or not (root / name / RECORD).is_file():  # noqa: PTH208
        raise UsageError(Finding("no-such-job"))
    return Job(root / name)


def _running(job: Job) -> Record | None:
    task = _tasks.get(job)
    return task.state if task and task.is_running else None


def _shown(job: Job) -> Record:
    running = _running(job)  # asked first: a task stores its outcome before it ends
    return views.in_full(job) | {"running": running}


def _start(job: Job, what: work.Work, stages: list[str] | None = None) -> Record:
    with _starting:
        if _running(job):
            raise UsageError(Finding("job-is-busy"))
        _tasks[job] = work.Task(job, what, stages or [])
    return _shown(job)


@routes.get("/report.css")
def report_style() -> Response:
    return Response(files("gnss_huber.outputs.report.kit").joinpath("page.css").read_bytes(), mimetype="text/css")


@routes.get("/setup")
def setup() -> Record:
    return {
        "fields": list(form.fields()),
        "kinds": form.KINDS,
        "base_keys": form.BASE_WAYS,
        "file_limit_bytes": FILE_LIMIT_BYTES,
        "piece_bytes": PIECE_BYTES,
        "root": str(current_app.config["ROOT"]),
    }


@routes.get("/folder")
def browse() -> Record:
    """Names only, for the user to choose a place by."""
    folder = Path(os.path.expanduser(request.args.get("path", "").strip('" ') or "~")).resolve()  # noqa: PTH111
    with os.scandir(folder) as entries:
        visible = [each for each in entries if not each.name.startswith(".")]
    visible.sort(key=lambda each: each.name.lower())
    names = [entry.name for entry in visible if not entry.is_dir()]
    return {
        "path": str(folder),
        "parent": str(folder.parent),
        "folders": [{"name": entry.name, "path": entry.path} for entry in visible if entry.is_dir()],
        "files": names[:_LISTED_FILES],
        "file_count": len(names),
    }


@routes.get("/live")
def watch() -> Record:
    return live_view(Path(request.args["path"]))


@routes.get("/jobs")
def list_jobs() -> list[Record]:
    return [views.in_brief(job) | {"running": _running(job)} for job in Job.all_in(current_app.config["ROOT"])]


@routes.post("/jobs")
def create_job() -> Record:
    job = Job.create(current_app.config["ROOT"], form.NEW_FORM)
    return _start(job, work.make_example) if "example" in request.args else _shown(job)


@routes.get("/jobs/<name>")
def show_job(name: str) -> Record:
    return _shown(_job(name))


@routes.get("/jobs/<name>/progress")
def show_progress(name: str) -> Record:
    return {"running": _running(_job(name))}


@routes.delete("/jobs/<name>")
def delete_job(name: str) -> Record:
    """Places that were chosen where they lie are not in its folder, and stay."""
    cancel(name)
    shutil.rmtree(_job(name).folder)
    return {}


@routes.put("/jobs/<name>/form")
def save_form(name: str) -> Record:
    job, sent = _job(name), request.get_json()
    if not form.is_sound(sent):
        abort(400)
    job.update(form=sent)
    return _shown(job)


@routes.put("/jobs/<name>/upload")
def upload(name: str) -> Record:
    job, size, offset = _job(name), request.args.get("size", type=int), request.args.get("offset", type=int)
    if size is None or offset is None:
        abort(400)
    if _running(job):
        raise UsageError(Finding("job-is-busy"))
    if not offset:  # until the page asks for them to be sorted
        job.update(problem=form.message(Finding("upload-was-stopped")))
    return {"name": job.receive(request.args["name"], size, offset, request.stream)}


@routes.post("/jobs/<name>/sort")
def sort(name: str) -> Record:
    """With a folder more, or one less, of those that are read where they lie."""
    job, added, removed = _job(name), request.args.getlist("add"), request.args.getlist("remove")
    added = [str(Path(place).resolve(strict=True)) for place in added]
    with job.changing() as record:
        record["places"] = [place for place in dict.fromkeys(record["places"] + added) if place not in removed]
    return _start(job, work.sort)


@routes.post("/jobs/<name>/solve")
def solve(name: str) -> Record:
    job = _job(name)
    return _start(job, work.solve, stages_of(form.Form(job.read()).settings().as_keys()))


@routes.post("/jobs/<name>/cancel")
def cancel(name: str) -> Record:
    if _running(job := _job(name)):
        _tasks[job].cancel()
    return _shown(job)


@routes.get("/jobs/<name>/grids")
def grids(name: str) -> list[dict[str, str]]:
    return find_grids(request.args.get("text", ""), form.Form(_job(name).read()).lat_lon_deg())


@routes.get("/jobs/<name>/report")
def report(name: str) -> Response:
    response = send_file(_job(name).folder / "report.html")
    response.headers["Content-Security-Policy"] = _REPORT_POLICY
    return response


@routes.get("/jobs/<name>/results/", defaults={"file": None})
@routes.get("/jobs/<name>/results/<file>")
def download(name: str, file: str | None) -> Response:
    """One file, or a zip of a folder or of all."""
    job = _job(name)
    paths = [path for path in job.results() if file in (None, path.name)]
    if not paths:
        abort(404)
    if file and paths[0].is_file():
        return send_file(paths[0], as_attachment=True)
    response = Response(_zipped(paths, job.folder), mimetype="application/zip")
    response.headers.set("Content-Disposition", "attachment", filename=f"{file or 'results'}.zip")
    return response


class _Outlet(io.RawIOBase):
    """A stream that cannot seek, whose bytes are handed on as they come."""

    def __init__(self) -> None:
        self.pieces: list[bytes] = []

    def write(self, data: Any) -> int:
        self.pieces.append(bytes(data))
        return len(data)

    def taken(self) -> bytes:
        pieces, self.pieces = self.pieces, []
        return b"".join(pieces)


def _zipped(paths: list[Path], folder: Path) -> Iterator[bytes]:
    """A flight's photos fill gigabytes, so the zip is never whole in memory or on disk. They are packed already."""
    outlet = _Outlet()
    with zipfile.ZipFile(outlet, "w") as archive:
        for file in (each for path in paths for each in (path, *sorted(path.rglob("*"))) if each.is_file()):
            entry = zipfile.ZipInfo.from_file(file, file.relative_to(folder), strict_timestamps=False)
            entry.compress_type = zipfile.ZIP_DEFLATED if file.parent == folder else zipfile.ZIP_STORED
            with file.open("rb") as source, archive.open(entry, "w") as member:
                while piece := source.read(PIECE_BYTES):
                    member.write(piece)
                    yield outlet.taken()
    yield outlet.taken()
