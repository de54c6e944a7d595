"""A job as the page shows it."""

import os
import shlex
from collections.abc import Iterator

from gnss_huber.app.form import KINDS, Form, PageWording, message
from gnss_huber.app.store import INPUTS, Job, Record
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import to_datetime
from gnss_huber.core.wording import duration_text
from gnss_huber.jobs.sorting import Item
from gnss_huber.outputs.report.record import quoted_for_powershell


def in_brief(job: Job) -> Record:
    record = job.read()
    form, result = Form(record), record["result"]
    return {
        "id": job.folder.name,
        "title": form.title(),
        "created": record["created"],
        "label": KINDS[form.kind]["label"],
        "verdict": result and result["verdict"],
    }


def in_full(job: Job) -> Record:
    record = job.read()
    form = Form(record)
    readings = dict(form.readings())
    return in_brief(job) | {
        **{key: record[key] for key in ("form", "places", "problem")},
        "folder": str(job.folder),
        "kind": form.kind,
        "items": [_item(item) for item in form.items],
        "remarks": [message(each) for each in form.remarks()] if form.items else [],
        "errors": {key: message(value)["text"] for key, value in readings.items() if isinstance(value, Finding)},
        "base_llh": readings["base_llh"] if isinstance(readings.get("base_llh"), tuple) else None,
        "result": _result(job, record["result"], form),
    }


def _item(item: Item) -> Record:
    what = PageWording().words(Finding(item.what, count=item.count))
    return {
        "name": item.name,
        "shown": item.name.removeprefix(INPUTS + os.sep) if item.name != INPUTS else "Dropped photos",
        "use": item.use,
        "what": " · ".join([what[0].upper() + what[1:], *_particulars(item)]),
        "problem": item.problem and message(item.problem)["text"],
        "spans_ms": to_datetime(item.spans_ns).astype("datetime64[ms]").astype("int64").tolist(),
    }


def _particulars(item: Item) -> Iterator[str]:
    yield from filter(None, (item.marker, item.receiver))
    if item.interval_s:
        yield f"every {duration_text(item.interval_s)}" + ", with orbits" * item.has_orbits


def _result(job: Job, result: Record | None, form: Form) -> Record | None:
    """None also where the folder's results are no longer those of which it speaks."""
    if not result or result["digest"] != job.results_digest():
        return None
    quoted = quoted_for_powershell if os.name == "nt" else shlex.quote
    return {
        **{key: result[key] for key in ("digest", "verdict", "warnings")},
        "command": f"cd {quoted(str(job.folder))}\n" + " ".join(map(quoted, result["command"])),
        "outdated": result["recipe"] != form.recipe(),
        "files": [
            {"name": path.name, "bytes": path.stat().st_size if path.is_file() else None} for path in job.results()
        ],
    }
