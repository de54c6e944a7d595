"""The paper's numerical tests, at a few runs."""

import csv
import json
import re
from base64 import b64decode
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from gnss_huber.cli import main
from gnss_huber.jobs.experiment import Design, run
from gnss_huber.jobs.experiment.figures import render
from gnss_huber.jobs.experiment.replication import blocks

HEADER = (
    "step,beta_error_huber,beta_error_ls,beta_error_ls_clean,gamma_error_huber,gamma_error_ls,gamma_error_ls_clean,"
    "iterations_newton,iterations_modified"
)


@pytest.fixture(scope="module")
def results():
    return run(Design(runs=4), cores=1)


def test_least_squares_errs_as_theory_says_and_huber_far_less(results):
    """With 20 standard normal rows and 4 columns, the mean square error of β is 4 σ² / 15 once γ is known."""
    late = {name: values[50:].mean() for name, values in results.mean.items()}
    assert late["beta_error_ls_clean"] == pytest.approx(0.01 * np.sqrt(4 / 15) * 0.93, rel=0.1)
    assert late["beta_error_ls_clean"] < late["beta_error_huber"] < 1.5 * late["beta_error_ls_clean"]
    assert late["beta_error_ls"] > 3 * late["beta_error_huber"]
    assert late["gamma_error_ls"] > 3 * late["gamma_error_huber"]


def test_both_methods_converge_to_one_estimate_and_are_the_same_at_the_first_step(results):
    assert results.unconverged == 0
    assert results.disagreement < 1e-3
    assert results.mean["iterations_newton"][0] == results.mean["iterations_modified"][0]


@pytest.mark.parametrize("same", [False, True])
def test_each_step_has_two_outliers_of_the_chosen_size(same):
    added = np.array([b.y - clean.y for b, clean in blocks(Design(same_positions=same, outlier_size=50, steps=500), 0)])
    assert (np.count_nonzero(added, axis=1) == 2).all()
    assert added.any(axis=0).sum() == (2 if same else 20)
    assert added[added != 0].std() == pytest.approx(0.5, rel=0.1)


def test_the_result_depends_on_the_seed_and_not_on_the_cores():
    design = Design(runs=9, steps=3)
    alone, shared, other = run(design, cores=1), run(design, cores=2), run(replace(design, seed=2), cores=1)
    assert all(np.array_equal(alone.mean[name], shared.mean[name]) for name in alone.mean)
    assert not np.allclose(alone.mean["beta_error_huber"], other.mean["beta_error_huber"])


def test_the_six_figures_draw_every_column_for_one_run_and_for_the_mean(results):
    drawn = [json.loads(text) for text in re.findall(r'application/json">(\{"data.*?)</script>', render(results))]
    assert len(drawn) == 6
    for source, half in (results.sample, drawn[::2]), (results.mean, drawn[1::2]):
        lines = {tuple(np.frombuffer(b64decode(line["y"]["bdata"]))) for figure in half for line in figure["data"]}
        assert lines == set(map(tuple, source.values()))


def test_the_command_writes_a_row_per_step_and_an_offline_page(tmp_path):
    outcome = CliRunner().invoke(
        main, ["experiment", "--runs", "1", "--outlier-size", "0", "-o", str(tmp_path / "out")]
    )
    assert outcome.exit_code == 0, outcome.output
    lines = (tmp_path / "out/experiment.csv").read_text().splitlines()
    rows = list(csv.DictReader(lines))
    assert lines[0] == HEADER
    assert [row["step"] for row in rows] == [str(k) for k in range(1, 101)]
    assert all(row["beta_error_ls"] == row["beta_error_ls_clean"] for row in rows)
    page = (tmp_path / "out/experiment.html").read_text(encoding="utf-8")
    assert 'id="figure-6"' in page
    assert "<script src" not in page


@pytest.mark.parametrize("flags", ["--runs 0", "--seed -1", "--outlier-size nan", "--outlier-size -1"])
def test_a_wrong_flag_is_wrong_usage(flags, tmp_path):
    outcome = CliRunner().invoke(main, ["experiment", *flags.split(), "-o", str(tmp_path / "out")])
    assert outcome.exit_code == 2
    assert flags.split()[0] in outcome.output
    assert not (tmp_path / "out").exists()


def test_a_folder_that_cannot_be_written_is_refused_before_the_runs(tmp_path):
    (tmp_path / "file").touch()
    outcome = CliRunner().invoke(main, ["experiment", "-o", str(tmp_path / "file")])
    assert outcome.exit_code == 1
    assert "is not a folder" in outcome.output
