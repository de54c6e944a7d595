"""What takes time: sorting files, making an example and solving. Each runs in a process that can be ended."""

import multiprocessing
import os
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

from gnss_huber.app.form import Form, message, stored
from gnss_huber.app.store import INPUTS, RECEIVERS, Job, Record
from gnss_huber.core.errors import GnssHuberError, finding_of
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import Progress
from gnss_huber.jobs.processes import end_with_parent
from gnss_huber.jobs.sorting import sort_files
from gnss_huber.outputs.folder import recover

Work = Callable[[Job, Record, Progress], Record]  # from a job and its record to the changes of that record

_REPORT_S = 0.2  # the page asks no more often


def sort(job: Job, record: Record, progress: Progress) -> Record:
    progress("Reading", 0.0)
    job.unpack_archives()
    places = [*map(str, Path(INPUTS).iterdir()), *filter(os.path.exists, record["places"])]
    earlier = Form(record | {"form": record["form"] | {"uses": {}}}).items
    return {"items": [stored(item) for item in sort_files(places, earlier, progress)]}


def make_example(job: Job, record: Record, progress: Progress) -> Record:
    """A stop-and-go survey of eight stops, with what a surveyor would type for it."""
    from gnss_huber.jobs.simulate import Scenario, simulate, write

    scenario = Scenario(interval_s=1, systems="GEC").with_walk(8)
    for path in write(simulate(scenario, progress=progress), INPUTS, progress):
        if path.name.startswith("truth"):
            path.unlink()
    typed = {"base_llh": "36 138 600", "crs": "EPSG:6676", "tolerance": "2cm 5cm", "project": "Example survey"}
    form = record["form"] | {"values": record["form"]["values"] | typed | {"dxf": True}}
    return sort(job, record, progress) | {"form": form}


def solve(job: Job, record: Record, progress: Progress) -> Record:
    from gnss_huber.jobs.baseline import run_job
    from gnss_huber.outputs.report.positions.verdict import headline
    from gnss_huber.outputs.report.record import command_words
    from gnss_huber.outputs.results import rewrite_report

    form = Form(record)
    recipe, settings = form.recipe(), form.settings()
    rover, base = (job.gathered(role, recipe[role]) for role in RECEIVERS)
    solution = run_job(rover, base, recipe["orbits"], settings, Path(), progress)
    warnings = [message(Finding.from_data(each)) for each in solution.summary["findings"]]
    texts = [each["text"] for each in warnings]
    if settings.report and texts != solution.summary["warnings"]:  # they name flags, where the page has fields
        rewrite_report(Path(), replace(solution, summary=solution.summary | {"warnings": texts}))
    result = {
        "recipe": recipe,
        "digest": job.results_digest(),
        "verdict": str(headline(solution)),
        "warnings": warnings,
        "command": command_words(solution.summary),
    }
    return {"result": result}


class Task:
    """One piece of work on a job. Until it ends, the record says that it was cut off, in case the app is."""

    def __init__(self, job: Job, work: Work, stages: list[str]) -> None:
        self.job, self.cancelled = job, False
        self.state: Record = {"name": work.__name__, "stages": stages, "stage": "", "done": 0.0, "compiling": False}
        job.update(problem=message(Finding("app-was-closed")))
        context = multiprocessing.get_context("spawn")
        self.line, far_end = context.Pipe()
        self.process = context.Process(target=_run, args=(work, job, job.read(), far_end), daemon=True)
        self.process.start()
        far_end.close()
        self.listener = threading.Thread(target=self._listen, daemon=True)
        self.listener.start()

    @property
    def is_running(self) -> bool:
        return self.listener.is_alive()

    def cancel(self) -> None:
        self.cancelled = True
        self.process.terminate()
        self.listener.join()

    def _listen(self) -> None:
        changes = None
        with suppress(EOFError, OSError), self.line:
            while changes is None:
                state, changes = self.line.recv()
                self.state = self.state | state
        self.process.join()
        recover(self.job.folder)
        if changes is not None or threading.main_thread().is_alive():  # or else it ended with the app
            self.job.update(**changes or {"problem": message(Finding("cancelled" if self.cancelled else "job-died"))})


def _run(work: Work, job: Job, record: Record, line: Connection) -> None:
    """In the job's folder, so that messages and the report name its files briefly, and none of the user's folders."""
    from gnss_huber._runtime.compiled import on_compiling

    end_with_parent(line)
    sending, last_stage, last_s = threading.Lock(), "", 0.0

    def send(state: Record, changes: Record | None = None) -> None:
        with sending:
            line.send((state, changes))

    def progress(stage: str, done: float) -> None:
        nonlocal last_stage, last_s
        if stage != last_stage or time.monotonic() > last_s + _REPORT_S:
            last_stage, last_s = stage, time.monotonic()
            send({"stage": stage, "done": float(done)})

    try:
        os.chdir(job.folder)
        with on_compiling(lambda: send({"compiling": True})):
            send({}, {"problem": None} | work(job, record, progress))
    except Exception as error:
        if not isinstance(error, GnssHuberError):
            traceback.print_exc()
        send({}, {"problem": message(finding_of(error))})
