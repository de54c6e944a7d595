"""What is proposed for a heap of files."""

import gzip
import shutil
import struct
from dataclasses import replace
from pathlib import Path

import pytest
from shared_data import SHARED, needs_shared

from gnss_huber.core.times import SECOND_NS
from gnss_huber.jobs.simulate import Receiver, Scenario, observe, write_observations
from gnss_huber.jobs.sorting import shared_ns, sort_files

SKY = Scenario(duration_s=1800, interval_s=30, systems="G", outliers=0, slips=0)


def record(path, east_m=0, marker="", **more):
    observations, _ = observe(SKY, Receiver(f"P{east_m}", east_m=east_m, **more))
    write_observations(path, replace(observations, setups=(replace(observations.setups[0], marker=marker),)))


def uses(folder):
    return {Path(item.name).name: item.use for item in sort_files([str(folder)])}


def test_with_no_telling_names_the_shorter_is_the_rover_and_a_gap_shows(tmp_path):
    record(tmp_path / "a.obs", gaps_s=((600, 900),))
    record(tmp_path / "b.obs", 500, start_s=300, duration_s=900)
    base, rover = sort_files([str(tmp_path)])
    assert (base.use, rover.use, len(base.spans_ns)) == ("base", "rover", 2)
    assert shared_ns([rover], [base]) / SECOND_NS == pytest.approx(600, abs=31)


def test_a_stations_files_go_together_and_a_copy_is_not_a_second_receiver(tmp_path):
    record(tmp_path / "delf072a.24o", marker="DELF", duration_s=900)
    record(tmp_path / "delf072b.24o", marker="DELF", start_s=900, duration_s=900)
    record(tmp_path / "walk.obs", 500, start_s=300, duration_s=900)
    (tmp_path / "walk.obs.gz").write_bytes(gzip.compress((tmp_path / "walk.obs").read_bytes()))
    assert uses(tmp_path) == {"delf072a.24o": "base", "delf072b.24o": "base", "walk.obs": "rover", "walk.obs.gz": ""}


def test_like_names_of_two_receivers_are_never_joined(tmp_path):
    record(tmp_path / "raw_1.obs")
    record(tmp_path / "raw_2.obs", 500, duration_s=600)
    record(tmp_path / "raw_3.obs", 900, start_s=900, duration_s=300)
    assert uses(tmp_path) == {"raw_1.obs": "base", "raw_2.obs": "rover", "raw_3.obs": ""}


def test_other_files_are_told_apart_and_a_hopeless_one_says_why(tmp_path):
    (tmp_path / "flat.gtx").write_bytes(struct.pack(">4d2i9f", 35, 137, 1, 1, 3, 3, *[40] * 9))
    (tmp_path / "points.txt").write_text("Name;Start;End\n1;10:00:00;10:00:10\n", "utf-16")
    (tmp_path / "notes.txt").write_text("Windy.\n")
    (tmp_path / "station.T02").write_bytes(b"\0\0\0\x0d" + bytes(100))
    assert uses(tmp_path) == {"flat.gtx": "geoid", "notes.txt": "", "points.txt": "points", "station.T02": ""}
    assert [item.problem.code for item in sort_files([str(tmp_path)]) if item.problem] == ["convert-trimble"]


@needs_shared
@pytest.mark.parametrize("pair", [("reach.ubx", "reach-base.rtcm3"), ("beidou-rover.rtcm3", "beidou-base.rtcm3")])
def test_real_logs_are_dated_and_paired(tmp_path, pair):
    for name in pair:
        shutil.copy(SHARED / "logs" / f"{name}.gz", tmp_path / name)
    items = {item.use: item for item in sort_files([str(tmp_path)])}
    assert (Path(items["rover"].name).name, Path(items["base"].name).name) == pair
    assert shared_ns([items["rover"]], [items["base"]]) > 0.5 * items["rover"].duration_ns
