from collections import Counter

import numpy as np
import pytest
from report_pages import Page, processed

from gnss_huber.core.solution import Solution
from gnss_huber.model import slips
from gnss_huber.outputs.report.measurements.arcs import REASONS, all_arcs


def flagging(wanted):
    """The plain run, with just the rows flagged for which `wanted(measurements, epoch)` is true."""
    solution = processed()[1]
    measurements = solution.tables["measurements"]
    epoch = np.unique(measurements["time_gpst"], return_inverse=True)[1]
    flagged = measurements | {"outlier": wanted(measurements, epoch)}
    return Page(Solution(solution.tables | {"measurements": flagged}, solution.summary)), flagged


def test_a_run_of_flags_on_one_satellite_is_one_episode():
    page, _ = flagging(
        lambda rows, epoch: (
            (rows["satellite"] == b"G11") & np.isin(epoch, (2, 3, 6, 10))
            | (rows["satellite"] == b"G20") & (epoch == 3) & (rows["kind"] == b"phase") & (rows["signal"] == b"1C")
        )
    )
    assert sorted(row[:5] for row in page.tables["episodes"][1:]) == [
        ["G11", "10:01:00", "2 min 30 s", "15", "code 1C, 2W; phase 1C, 2W; Doppler 1C"],
        ["G11", "10:05:00", "30 s", "5", "code 1C, 2W; phase 1C, 2W; Doppler 1C"],
        ["G20", "10:01:30", "30 s", "1", "phase 1C"],
    ]


def test_the_map_has_each_flag_at_its_satellite_and_time():
    solution = processed()[1]
    measurements, plot = solution.tables["measurements"], Page(solution).plots["flags-by-time"]
    flagged = measurements["outlier"]
    heatmap, names = plot["data"][0], plot["layout"]["yaxis"]["ticktext"]
    step = np.searchsorted(heatmap["x"], measurements["time_gpst"][flagged]) - 1
    expected = Counter(zip(map(names.index, measurements["satellite"][flagged].astype(str)), step, strict=True))
    assert len(expected) >= 5
    assert {tuple(cell): heatmap["customdata"][*cell, 0] for cell in np.argwhere(heatmap["z"] > 0)} == expected
    assert heatmap["customdata"][..., 1].sum() == len(flagged)


def test_the_sky_is_dark_only_towards_the_obstruction():
    page, rows = flagging(lambda rows, _: (rows["azimuth_deg"] // 90 == 1) & (rows["elevation_deg"] < 40))
    sky = page.plots["sky"]["data"][0]
    blocked = (sky["theta"] // 90 == 1) & (sky["base"] >= 50)
    assert rows["outlier"].any()
    assert sky["marker"]["color"].tolist() == np.where(blocked, 5, 0).tolist()
    assert page.plots["sky"]["layout"]["polar"]["angularaxis"]["direction"] == "clockwise"


def test_the_median_line_is_that_of_the_residuals():
    solution = processed()[1]
    rows = solution.tables["measurements"]
    for kind, line in zip(
        (b"code", b"phase", b"doppler"), Page(solution).traces("residuals-elevation", "median"), strict=True
    ):
        for middle_deg, median_m in zip(line["x"], line["y"], strict=True):
            among = (rows["kind"] == kind) & (np.abs(rows["elevation_deg"] - middle_deg) < 2.5)
            size_m = np.abs(rows["residual_m"][among])
            assert median_m == pytest.approx(np.quantile(size_m, 0.5, method="inverted_cdf"), rel=0.03)


def test_the_arcs_with_their_references_cover_every_phase_once():
    tables = processed()[1].tables
    arcs = all_arcs(tables["ambiguities"], tables["measurements"])
    epochs = np.round((arcs.end - arcs.start) / np.timedelta64(30, "s")) + 1
    assert len(epochs) == len(tables["ambiguities"]["cycles"]) + 4  # a reference for each system and band
    assert epochs.sum() == (tables["measurements"]["kind"] == b"phase").sum()


def test_each_break_is_marked_with_its_reason():
    solution = processed()[1]
    page, reasons = Page(solution), Counter(solution.tables["ambiguities"]["reason"].astype(str))
    del reasons["first seen"]
    assert reasons
    assert {reason: len(page.traces("arcs", reason)[0]["x"]) for reason in reasons} == reasons


def test_every_reason_for_a_break_is_explained():
    assert set(REASONS) == set(slips.REASONS) - {""}
