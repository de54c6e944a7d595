"""A campaign solves every stop that `process` solves, and as well."""

import json

import numpy as np
import pytest
from jobs.campaign.made_up_network import Field, run, visit

import gnss_huber
from gnss_huber.jobs.simulate import Stop

pytestmark = pytest.mark.usefixtures("solves")

# P2 has one epoch, P1 is visited again within two minutes, and P3 lies after the base's last epoch
STOPS = (
    *(Stop("P1", 0, 20), Stop("P2", 40, 44, east_m=15), Stop("P1", 70, 85)),
    *(Stop("P4", 300, 315, north_m=90), Stop("P3", 405, 420, north_m=40)),
)
NAMES = ("P1", "P2", "P3", "P4")


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    visits = [visit("A", 0, 420, interval_s=30), visit("B", 0, 420, stops=STOPS)]
    field = Field(tmp_path_factory.mktemp("stops"), visits, interval_s=5)
    field.true_m = {"A": field.true_m["A"]} | dict.fromkeys(NAMES, field.true_m["B"])
    return field


def campaign(field, folder, top="", control="A", **extra):
    return run(field.file(top, control, **dict.fromkeys(NAMES, 'obs = "B_0.obs"') | extra), folder)


def test_stops_of_seconds_get_the_vectors_of_process_from_one_solve(field, tmp_path, solves):
    result = campaign(field, tmp_path)
    assert (result.status, len(solves)) == (0, 1), result.text
    alone = gnss_huber.process(field.folder / "B_0.obs", field.folder / "A_0.obs", mode="static")
    vectors, rows = json.loads(alone.summary)["vectors"], result.rows("baselines")
    assert [row["to"] for row in rows] == [each["point"] for each in vectors] == [stop.name for stop in STOPS]
    for row, vector in zip(rows, vectors, strict=True):
        assert [float(row[f"d{axis}_m"]) for axis in "xyz"] == pytest.approx(vector["vector_xyz_m"], abs=2e-4)
    assert campaign(field, tmp_path).summary["baselines"]["reused"] == 5


def test_a_stop_on_control_places_the_base(field, tmp_path):
    result = campaign(field, tmp_path, control=["P1"])
    assert (result.status, {row["base"] for row in result.rows("baselines")}) == (0, {"A"}), result.text
    assert np.linalg.norm(result.xyz_m["A"] - field.true_m["A"]) < 0.5


def test_a_stop_that_the_interval_skips_fails_alone_and_takes_no_other_stops_vector(field, tmp_path):
    result = campaign(field, tmp_path, "interval = 15")
    assert [row["station"] for row in result.rows("stations") if row["status"] == "unsolved"] == ["P2"]
    assert "No epoch of this stop was solved" in result.text


def test_a_stop_that_is_named_twice_counts_once(field, tmp_path):
    result = campaign(field, tmp_path, P4='occupations = [{obs = "B_0.obs"}, {obs = "B_0.obs"}]')
    assert [row["to"] for row in result.rows("baselines")].count("P4") == 1
    assert "as different occupations" in result.text


def test_a_file_of_twenty_seconds_is_solved(tmp_path):
    field = Field(tmp_path / "field", [visit("A", 0, 120), visit("B", 50, 20)], interval_s=5)
    assert run(field.file(), tmp_path / "out").status == 0
