import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from report_pages import FLIGHT, PLAIN, STOPS, Page, processed

from gnss_huber.cli import main
from gnss_huber.core.solution import Solution
from gnss_huber.jobs.simulate import simulate, write
from gnss_huber.outputs.formats import read_solution
from gnss_huber.outputs.report.positions import verdict
from gnss_huber.outputs.report.record import parts as record_parts
from gnss_huber.outputs.report.record import quoted_for_powershell

MARKUP = "<script>alert('x')</script><i>=1+1"


def changed(solution, table, **columns):
    return Solution(solution.tables | {table: solution.tables[table] | columns}, solution.summary)


def told(solution, **summary):
    return Solution(solution.tables, solution.summary | summary)


def test_the_headline_gives_the_95_percent_bounds():
    solution = processed()[1]
    sd_m = {f"sd_{axis}_m": np.full(50, sd) for axis, sd in (("east", 0.01), ("north", 0.01), ("up", 0.1))}
    page = Page(changed(solution, "positions", **sd_m, cov_east_north_m2=np.zeros(50)))
    assert "50 float positions, typically good to 2.5 cm horizontally and 20 cm in height" in page.text


@pytest.mark.parametrize(
    ("sd_m", "weak", "tolerance", "warnings", "tone"),
    [
        (0.003, 0, None, ["The antennas are unknown."], "good"),
        (0.5, 0, None, [], "warning"),
        (0.003, 1, None, [], "good"),
        (0.003, 5, None, [], "warning"),
        (0.5, 0, [2.0, 2.0], [], "good"),
        (0.003, 0, [0.01, 0.005], [], "bad"),
        (0.003, 1, [0.01, 0.01], [], "warning"),
    ],
)
def test_the_verdicts_colour_is_that_of_the_result(sd_m, weak, tolerance, warnings, tone):
    solution = processed()[1]
    solution = told(solution, warnings=warnings, settings=solution.summary["settings"] | {"tolerance": tolerance})
    columns = {f"sd_{axis}_m": np.where(np.arange(50) < weak, 1.0, sd_m) for axis in ("east", "north", "up")}
    headline = verdict.parts(changed(solution, "positions", **columns, cov_east_north_m2=np.zeros(50)))[0]
    assert headline.startswith(f'<div class="callout {tone}"')


def test_bridged_positions_and_doppler_are_named_wherever_their_kind_is():
    solution = processed()[1]
    kinds = solution.tables["measurements"]["kind"].astype("S7")
    kinds[::3] = b"doppler"
    solution = changed(solution, "measurements", kind=kinds, outlier=np.arange(len(kinds)) == 3)
    page = Page(changed(solution, "positions", status=np.where(np.arange(50) < 4, "bridged", "float")))
    assert page.column("statuses", "Status") == ["float", "bridged"]
    assert len(page.traces("ground-track", "bridged")[0]["x"]) == 4
    assert page.plots["residuals-elevation"]["layout"]["yaxis3"]["title"]["text"] == "Doppler residual (m/s)"
    assert "1 of Doppler" in page.text
    assert page.column("episodes", "Signals")[0].startswith("Doppler")


def test_the_noise_table_has_every_group():
    common = {"system": "C", "signal": "2I", "measurements": 10}
    noise = [
        common | {"kind": "code", "satellites": ["C06", "C09"], "sd_m": 0.51},
        common | {"kind": "code", "satellites": ["C19", "C20", "C37"], "sd_m": 0.23},
        common | {"kind": "phase", "satellites": [], "sd_m": 0.002},
        common | {"kind": "doppler", "satellites": [], "sd_m": 0.04},
    ]
    page = Page(told(processed()[1], noise=noise))
    assert page.column("noise", "Code noise σ (m)") == ["–", "0.51", "0.23"]
    assert page.column("noise", "Doppler noise σ (mm/s)") == ["40", "–", "–"]


def test_weak_epochs_are_not_hidden_by_the_median():
    solution = processed()[1]
    weak = np.arange(50) == 7
    columns = {"status": np.where(weak, "code", "float"), "sd_up_m": np.where(weak, 2.0, 0.05)}
    page = Page(changed(solution, "positions", **columns))
    assert re.search("49 float and 1 code. At their weakest the bounds reach .* 3.9 m in height", page.text)
    assert page.column("statuses", "Positions") == ["49", "1"]


def test_a_base_from_the_header_qualifies_the_verdict():
    solution = processed(given=False)[1]
    page = Page(solution)
    assert "all coordinates may share an error of metres" in page.text
    assert solution.summary["warnings"]
    assert all(warning in page.text for warning in solution.summary["warnings"])
    assert 'class="callout good"' not in page.html


def test_each_occupation_has_its_coordinates_vector_and_covariance():
    run, solution = processed(STOPS, mode="static", crs="EPSG:32653")
    page = Page(solution)
    assert page.column("points", "Point") == ["P1", "P2"]
    assert page.column("points", "Easting (m)") == [f"{m:.4f}" for m in solution.tables["positions"]["easting_m"]]
    true_m = run.truth.xyz_m[[0, -1]] - run.base_xyz_m
    assert np.array(page.column("vectors", "ΔY (m)"), dtype=float) == pytest.approx(true_m[:, 1], abs=0.2)
    covariance_m2 = solution.summary["vectors"][1]["covariance_xyz_m2"]
    assert float(page.column("covariance", "YZ (mm²)")[1]) == pytest.approx(1e6 * covariance_m2[1][2], abs=0.01)
    assert "UTM zone 53N" in page.text
    assert "Ellipsoidal, with no geoid" in page.text


def test_a_geoid_and_a_datum_shift_are_named():
    solution = processed(STOPS, mode="static", crs="EPSG:32653")[1]
    grid = solution.summary["grid"] | {"datum_shift": {"name": "Old to new (2)", "accuracy_m": 2.0}}
    solution = told(solution, grid=grid, geoid={"file": "model.gtx", "undulation_at_base_m": 41.5})
    page = Page(changed(solution, "positions", orthometric_height_m=np.array([568.5, 568.25])))
    assert page.column("points", "Height above the geoid (m)") == ["568.5000", "568.2500"]
    assert "model.gtx, which lies +41.500 m" in page.text
    assert "Old to new (2) was applied. It is good to 2.0 m" in page.text
    assert "Ellipsoidal, with no geoid" not in page.text


def test_a_fix_comes_with_its_evidence():
    solution = processed(fix=True)[1]
    fixing = solution.summary["fixing"] | {"ratio": 7.31, "ratio_threshold": 2.5, "success_rate": 1.0}
    page = Page(told(solution, fixing=fixing))
    assert "50 fixed positions" in page.text
    assert "fit 7.3 times worse than the best. At least 2.5 is needed" in page.text
    assert re.findall(r"chance of .*?%", page.text) == ["chance of a wrong set to 1 %"]
    assert page.traces("fractions", "fixed")[0]["y"].sum() == fixing["fixed_ambiguities"]


def test_an_event_without_a_position_shows_its_reason():
    solution = processed(FLIGHT, rover=replace(FLIGHT.rover, gaps_s=((40, 70),)), events=True)[1]
    reasons = solution.tables["events"]["reason"]
    page = Page(solution)
    assert 0 < (reasons != "").sum() < len(reasons)
    assert page.column("events", "Status") == [reason or "float" for reason in reasons]
    assert [text == "–" for text in page.column("events", "Latitude (°)")] == (reasons != "").tolist()
    assert np.isnan(page.traces("position", "position")[0]["y"]).sum() == 1  # no line across the gap


@pytest.mark.parametrize(
    ("keys", "said", "lacking"),
    [
        ({"rover": replace(PLAIN.rover, code_only=True)}, "no carrier phase could be used", "arcs"),
        ({"rover": replace(PLAIN.rover, code_only=True), "fix": True}, "50 code-only positions", "fractions"),
        ({"start": "10:05", "end": "10:05"}, "position, good to", "ambiguity-history"),
        ({"start": "10:05", "end": "10:05", "mode": "static", "fix": True}, "point, good to", "convergence"),
        ({"start": "10:05", "end": "10:06", "systems": "G", "fix": True}, "Evidence for the integers", "convergence"),
        ({"loss": "ls"}, "kept their full weight", "least-squares"),
        ({"loss": "redescending", "forward": True}, "use no later epoch", "fractions"),
    ],
)
def test_an_odd_result_is_explained_and_has_no_empty_plot(keys, said, lacking):
    page = Page(processed(**keys)[1])
    assert said in page.text
    assert lacking not in page.plots
    assert not re.search(r"\b(nan|None\b(?! of)|inf|unknown [hi])", page.text)


def test_a_run_with_no_flags_and_no_signal_strength_says_so():
    solution = processed()[1]
    count = len(solution.tables["measurements"]["outlier"])
    solution = told(solution, measurements=solution.summary["measurements"] | {"outliers": 0})
    page = Page(changed(solution, "measurements", outlier=np.zeros(count, bool), cn0_dbhz=np.full(count, np.nan, "f4")))
    assert f"None of the {count:,} measurements was flagged" in page.text
    assert "has no C/N0" in page.text
    assert "episodes" not in page.tables
    assert not {"strength", "residuals-cn0"} & page.plots.keys()


def test_markup_from_files_stays_text():
    solution = processed(FLIGHT, events=True, fix=True)[1]
    summary = solution.summary
    receiver = dict.fromkeys(("marker", "receiver", "antenna"), MARKUP)
    marked = told(
        solution,
        base=summary["base"] | receiver,
        rover=summary["rover"] | receiver,
        warnings=[MARKUP],
        inputs=[file | {"path": MARKUP} for file in summary["inputs"]],
        settings=summary["settings"] | {"events": MARKUP},
        events=summary["events"] | {"source": MARKUP},
    )
    page = Page(marked)
    assert page.text.count(MARKUP) >= 15
    assert "i" not in page.tags
    assert page.tags.count("script") == len(page.plots) + 2


def test_the_password_of_a_mirror_is_not_handed_on():
    summary = processed()[1].summary
    settings = summary["settings"] | {"fetch_nav": True, "nav_mirror": "https://me:s3cret@mirror.example/brdc"}
    html = "".join(record_parts(summary | {"settings": settings}))
    assert "https://mirror.example/brdc" in html
    assert "s3cret" not in html


def test_the_printed_command_repeats_the_run_and_stored_results_repeat_the_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = Path("-it's $HOME; (1)")
    write(simulate(PLAIN), folder)
    flags = "--base-llh 36 138 600.00001 --rover-height -0.00005 --exclude G04,E03 --start 10:02 --forward --systems EG"
    first = ["process", "-o", "first", *flags.split(), "--", str(folder / "rover.obs"), str(folder / "base.obs")]
    assert CliRunner().invoke(main, first).exit_code == 0
    page = Page(read_solution(Path("first")))
    assert page.html == Path("first/report.html").read_text(encoding="utf-8")

    command = shlex.split(re.search(r"gnss-huber (process .*?)  ?In PowerShell", page.text)[1])
    assert CliRunner().invoke(main, [*command, "-o", "second"]).exit_code == 0
    assert Path("second/positions.csv").read_bytes() == Path("first/positions.csv").read_bytes()
    assert read_solution(Path("second")).summary["settings"] == read_solution(Path("first")).summary["settings"]


@pytest.mark.parametrize(
    ("word", "quoted"),
    [(r"C:\data\a.obs", r"C:\data\a.obs"), ("it's $x", "'it''s $x'"), ("a’;b", "'a’’;b'"), ("G04,E03", "'G04,E03'")],
)
def test_powershell_gets_literal_strings(word, quoted):
    assert quoted_for_powershell(word) == quoted


def test_the_plot_of_height_is_of_the_height_and_not_of_the_bases_horizon():
    """At 5 km the horizon is 2 m above the ground, so a rover 1 m higher than the base lies 1 m below it."""
    _, solution = processed(replace(PLAIN, baseline_m=5000, height_difference_m=1.0, duration_s=300))
    page, positions = Page(solution), solution.tables["positions"]
    (line,) = page.traces("height", "position")
    np.testing.assert_array_equal(line["y"], positions["height_m"])
    assert np.abs(positions["height_m"] - 600 - positions["up_m"]).min() > 1.9
    assert "The base's marker is at 600.000 m" in page.text


def test_repairs_are_listed_with_their_time_and_reason_and_older_results_have_none():
    _, solution = processed()
    repair = {"code": "tags", "check": "tags", "file": "<rover>.obs", "text": "Its tags were 1 s late."}
    spans = [("2024-03-12T10:00:00.000", "2024-03-12T10:05:00.000"), (None, None)]
    repairs = [repair | {"start_gpst": start, "end_gpst": end} for start, end in spans]
    assert Page(replace(solution, summary=solution.summary | {"repairs": repairs})).tables["repairs"][1:] == [
        ["<rover>.obs", "2024-03-12 10:00:00 to 10:05:00", "Its tags were 1 s late."],
        ["<rover>.obs", "–", "Its tags were 1 s late."],
    ]
    older = {key: value for key, value in solution.summary.items() if key != "repairs"}
    assert "repairs" not in Page(replace(solution, summary=older)).tables
