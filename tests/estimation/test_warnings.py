"""Warnings about what the files say of their sites and orbits."""

from dataclasses import replace

from simulated_baseline import CLEAN, solve

from gnss_huber.core.times import SECOND_NS
from gnss_huber.jobs.simulate import simulate


def warnings_with(text, solution):
    return [warning for warning in map(str, solution.findings) if text in warning]


def test_a_static_job_says_when_the_file_marks_the_rest_as_moving():
    run = simulate(CLEAN)
    (setup,) = run.rover.setups
    moving_off = replace(run, rover=replace(run.rover, setups=(setup, replace(setup, first_epoch=10, moving=True))))
    solution = solve(moving_off, mode="static")
    assert solution.summary["vectors"][0]["epochs"] == 10
    assert "10 epochs at rest, out of 50" in warnings_with("moving from 2024-03-12 10:05:00", solution)[0]
    assert not warnings_with("moving", solve(run, mode="static"))


def test_a_base_that_marks_a_second_site_is_warned_of():
    run = simulate(CLEAN)
    (setup,) = run.base.setups
    second = replace(setup, first_epoch=20, marker="ELSEWHERE", new_site=True)
    assert warnings_with("more than one site", solve(replace(run, base=replace(run.base, setups=(setup, second)))))


def test_stale_orbits_are_warned_of_on_a_long_line():
    run = simulate(replace(CLEAN, duration_s=4 * 3600, interval_s=120, baseline_m=20_000))
    records, start_ns = run.ephemerides.kepler, run.rover.time_ns[0]
    early = replace(run.ephemerides, kepler=records[records["toe_ns"] <= start_ns + 60 * SECOND_NS])
    late = {"start_ns": int(start_ns) + 3 * 3600 * SECOND_NS}
    assert warnings_with("hours from their reference times", solve(replace(run, ephemerides=early), **late))
    assert not warnings_with("hours from their reference times", solve(run, **late))
