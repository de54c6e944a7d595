"""The download script against a server of the test's own, which hands out simulated files."""

import gzip
import json
import tomllib
from dataclasses import replace

import hatanaka
import numpy as np
import pytest
from local_server import serving
from shared_data import SHARED, needs_shared

from benchmarks.baselines import download
from benchmarks.baselines.cases import load_cases
from benchmarks.baselines.cutting import between
from gnss_huber.core.times import SECOND_NS, to_datetime
from gnss_huber.jobs.simulate import Scenario, simulate, write_navigation, write_observations
from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.receiver import read_observations

TABLE = """
[made-up]
credit = "The simulator"
span = [{start}, {end}]
epochs = 30
root = "{address}/files/"
files."rover.obs" = "rover-{{a,b}}.rnx"
files."base.obs" = "{address}/elsewhere/base.crx.gz"
files."brdc.nav" = "{{kepler,glonass}}.rnx"

[hard]
left_out = "Its reference is computed."
"""


@pytest.fixture(scope="module")
def run():
    return simulate(Scenario(systems="GR"))


@pytest.fixture(scope="module")
def files(run, tmp_path_factory):
    """In the order asked for. The rover's halves exceed the span, epochs 10 to 39, and the base fills it."""
    path, time_ns, orbits = tmp_path_factory.mktemp("served") / "file", run.rover.time_ns, run.ephemerides

    def text(write, content):
        write(path, content)
        return path.read_bytes()

    return [
        text(write_observations, between(run.rover, time_ns[0], time_ns[25])),
        text(write_observations, between(run.rover, time_ns[25], time_ns[45])),
        hatanaka.compress(text(write_observations, between(run.base, time_ns[10], time_ns[40]))),
        text(write_navigation, replace(orbits, glonass=orbits.glonass[:0])).rstrip(b"\n"),
        gzip.compress(text(write_navigation, replace(orbits, kepler=orbits.kepler[:0]))),
    ]


@pytest.fixture
def get(run, tmp_path, monkeypatch):
    def get(answers, *arguments):
        start, end = to_datetime(run.rover.time_ns[[10, 40]] + SECOND_NS // 2).astype("datetime64[s]")
        with serving(monkeypatch, *answers) as server:
            (tmp_path / "cases.toml").write_text(TABLE.format(address=server.address, start=start, end=end))
            options = ["--table", str(tmp_path / "cases.toml"), "--data", str(tmp_path / "data")]
            return download.main([*options, *arguments]), server.asked

    return get


def test_pieces_are_joined_and_cut_to_the_span(run, files, get, tmp_path, capsys):
    status, asked = get(files)
    assert status == 0 and asked[:3] == ["/files/rover-a.rnx", "/files/rover-b.rnx", "/elsewhere/base.crx.gz"]
    assert "hard: left out. Its reference is computed." in capsys.readouterr().out
    (case,) = load_cases(tmp_path / "data", ["made-up"])
    with case.unpacked() as work:
        for name, truth in ("rover.obs", run.rover), ("base.obs", run.base):
            read = read_observations(work / name)
            assert read.time_ns == pytest.approx(truth.time_ns[10:40], rel=0, abs=500)
            assert read.signals.keys() == truth.signals.keys()
            for key, series in truth.signals.items():
                wanted = series.take((series.epoch >= 10) & (series.epoch < 40))
                assert np.array_equal(read.signals[key].epoch, wanted.epoch - 10)
                np.testing.assert_allclose(read.signals[key].phase_cycles, wanted.phase_cycles, rtol=0, atol=1e-3)
        assert b"COMPACT" not in (work / "base.obs").read_bytes()
        assert (work / "brdc.nav").read_text().count("END OF HEADER") == 1
        orbits = read_navigation(work / "brdc.nav")
    assert (len(orbits.kepler), len(orbits.glonass)) == (len(run.ephemerides.kepler), len(run.ephemerides.glonass))
    assert get([404]) == (0, [])  # what is there is not asked for again


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda files: [*files[:4], 404], "glonass.rnx: the server answered 404"),
        (lambda files: [b"<!DOCTYPE html><html>Sign in</html>"], "rover-a.rnx: what arrived is a web page"),
        (lambda files: [*files[:4], files[4][:-200]], "glonass.rnx: what arrived is cut off"),
        (lambda files: [files[3]], "rover-a.rnx: what arrived is"),
        (lambda files: [files[0]], "15 epochs, where the table says 30"),
        (lambda files: [*files[:4], files[3].replace(b"3.04", b"3.02", 1)], "differ in RINEX version"),
    ],
)
def test_a_bad_download_is_named_and_leaves_nothing(files, get, tmp_path, capsys, spoil, cause):
    assert get(spoil(files))[0] == 1
    assert cause in capsys.readouterr().err
    assert not list((tmp_path / "data").iterdir())


def test_a_folder_of_the_users_is_not_replaced(files, get, tmp_path):
    notes = tmp_path / "data/made-up/notes.txt"
    notes.parent.mkdir(parents=True)
    notes.write_text("mine")
    assert get(files)[0] == 1
    assert list(notes.parent.iterdir()) == [notes]


def test_listing_asks_for_nothing_and_naming_a_case_that_is_left_out_fails(get, capsys):
    assert get([404], "--list") == (0, [])
    assert "made-up: 5 files. Data: The simulator." in capsys.readouterr().out
    assert get([404], "hard") == (1, [])


@needs_shared
def test_the_table_has_the_facts_and_addresses_of_the_cases_that_were_measured():
    for name, facts in tomllib.loads(download.TABLE.read_text(encoding="utf-8")).items():
        measured = json.loads((SHARED / "baselines" / name / "case.json").read_text())
        if "left_out" not in facts:
            numbers = measured.keys() - {"about", "source", "reference_origin", "cut_from"}
            assert {key: facts[key] for key in numbers} == {key: measured[key] for key in numbers}
            assert set(measured["cut_from"]) <= {url for urls in download.addresses(facts).values() for url in urls}
