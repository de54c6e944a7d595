"""A report read back without a browser, and simulated runs to make reports of."""

import json
from base64 import b64decode
from functools import cache
from html.parser import HTMLParser
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gnss_huber.jobs.baseline import run_job
from gnss_huber.jobs.simulate import Scenario, Stop, simulate, write
from gnss_huber.outputs.report.baseline import render_report
from gnss_huber.settings import Settings

PLAIN = Scenario(systems="GE")
FLIGHT = Scenario(systems="GE", duration_s=120, interval_s=1, speed_m_s=10, baseline_m=100)
STOPS = Scenario(systems="GE", duration_s=900, interval_s=10, stops=(Stop("P1", 0, 300), Stop("P2", 500, 890, 40, 30)))


@cache
def processed(scenario=PLAIN, rover=None, given=True, **keys):
    """The simulation, and its solution as the command would make it."""
    run = simulate(scenario, rover=rover)
    with TemporaryDirectory() as name:
        folder = Path(name)
        write(run, folder)
        if given:
            keys["base_xyz"] = list(run.base_xyz_m)
        if keys.get("events"):
            keys["events"] = str(folder / "photos.MRK")
        return run, run_job(folder / "rover.obs", folder / "base.obs", [], Settings().updated(keys), None)


class Page(HTMLParser):
    """Its visible `text`, its `tables` and `plots` by id, and the `tags` in it."""

    def __init__(self, solution):
        super().__init__()
        self.text, self.tables, self.plots, self.tags = "", {}, {}, []
        self._reading, self._id = None, None
        self.html = render_report(solution)
        self.feed(self.html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append(tag)
        self._id = attributes.get("id", self._id)
        if tag in ("script", "style"):
            self._reading = attributes.get("type", tag)
        elif tag == "tr":
            self.tables.setdefault(self._id, []).append([])
        elif tag in ("td", "th"):
            self._reading = "cell"
            self.tables[self._id][-1].append("")

    def handle_endtag(self, tag):
        if tag in ("script", "style", "td", "th"):
            self._reading = None
        self.text += " " * (tag not in ("span", "a", "b"))

    def handle_data(self, data):
        if self._reading == "application/json":
            self.plots[self._id] = json.loads(data, object_hook=_array)
        elif self._reading in (None, "cell"):
            self.text += data.replace("\u00a0", " ")
            if self._reading:
                self.tables[self._id][-1][-1] += data.replace("\u00a0", " ")

    def column(self, table, title):
        titles, *rows = self.tables[table]
        return [row[titles.index(title)] for row in rows]

    def traces(self, plot, name):
        return [trace for trace in self.plots[plot]["data"] if trace.get("name") == name]


def _array(item):
    if "time_ms" in item:
        time_ms = np.frombuffer(b64decode(item["time_ms"]), "<f8")
        return np.array([None if np.isnan(each) else int(each) for each in time_ms], dtype="datetime64[ms]")
    if "bdata" in item:
        return np.frombuffer(b64decode(item["bdata"]), item["dtype"]).reshape(json.loads(f"[{item['shape']}]"))
    return item
