"""One baseline from its files to its results. The command, the Python function and a campaign all run this."""

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.solution import Solution
from gnss_huber.core.version import FORMAT_VERSION, VERSION
from gnss_huber.estimation import solve_baseline
from gnss_huber.estimation.describing.attribution import judge_receivers, with_likely_receivers
from gnss_huber.jobs import capacity
from gnss_huber.jobs.camera import Camera
from gnss_huber.jobs.earlier_base import EarlierBase
from gnss_huber.outputs.formats.nmea import write_nmea
from gnss_huber.outputs.formats.text import plain_data
from gnss_huber.outputs.georeferencing import Georeferencing
from gnss_huber.outputs.points.visits import with_remarks
from gnss_huber.outputs.results import FILES, check_destination, check_single_file, write_results, write_single_file
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.antenna_setup import mount_antennas, open_calibrations
from gnss_huber.readers.files import Spec
from gnss_huber.readers.inputs import Inputs, describe, load_inputs
from gnss_huber.readers.sp3 import read_sp3
from gnss_huber.settings import Settings, each_name


def run_job(
    rover: Spec,
    base: Spec,
    nav: Sequence[str | os.PathLike[str]],
    settings: Settings,
    output: Path | None,
    progress: Progress = silent,
) -> Solution:
    """Whatever can fail quickly is tried before the solve. With no `output`, no folder is written."""
    solution, likely_receivers = _solve_files(rover, base, nav, settings, output, progress)
    solution = with_likely_receivers(solution, likely_receivers)
    if output is not None:
        write_results(output, solution, settings, progress)
    if settings.nmea:
        write_single_file(Path(settings.nmea), partial(write_nmea, solution), "nmea")
    return solution


def _solve_files(
    rover: Spec,
    base: Spec,
    nav: Sequence[str | os.PathLike[str]],
    settings: Settings,
    output: Path | None,
    progress: Progress,
) -> tuple[Solution, NDArray[np.bytes_]]:
    earlier = EarlierBase.read(settings.base_from) if settings.base_from else None
    settings = earlier.in_settings(settings) if earlier else settings
    georeferencing = Georeferencing.prepare(settings)
    base_xyz_m = earlier.xyz_m if earlier else georeferencing.base_xyz_m(settings)
    if base_xyz_m is not None:
        georeferencing.check_near(base_xyz_m)
    calibrations = open_calibrations(settings)
    with capacity.reading(rover, base):
        inputs = load_inputs(
            rover,
            base,
            nav,
            fetch_nav=settings.fetch_nav,
            nav_mirror=settings.nav_mirror,
            date=settings.date,
            event_files=each_name(settings.events),
            progress=progress,
        )
    camera = Camera.read(settings, inputs, progress)
    events = camera.events(inputs.rover)
    has_lever_arms = events is not None and events.lever_enu_m is not None
    mounted = mount_antennas(inputs.rover, inputs.base, settings, calibrations, has_lever_arms, base_xyz_m)
    inputs, calibrations = replace(inputs, rover=mounted.rover, base=mounted.base), mounted.calibrations
    antex = calibrations.name if calibrations and calibrations.entries else None
    others = {"antex": antex, "events": camera.marks, "earlier result": str(earlier.file) if earlier else None}
    files = _input_files(inputs, settings, others)
    taken = [Path(file["path"]) for file in files]
    if output is not None:
        check_destination(output, settings, events is not None, taken, camera.photos)
        taken += [output, *(output / name for name in FILES)]
    if settings.nmea:
        check_single_file(Path(settings.nmea), "nmea", taken, start=b"$")
    dated = settings.dated(int(inputs.rover.time_ns[0]), int(inputs.rover.time_ns[-1]))
    capacity.check_solvable(inputs.rover, inputs.base, dated)
    stops = None
    if settings.points:
        from gnss_huber.jobs.stop_and_go import StopAndGo

        stops = StopAndGo.read(settings.points, inputs.rover, dated, calibrations)
        inputs = replace(inputs, rover=stops.marked())
    if georeferencing.site and (stops or settings.mode != "static"):  # the points' names are then known
        names = [stop.name for stop in stops.visits] if stops else []
        georeferencing.site.require_a_mark(names + [setup.marker for setup in inputs.base.setups])
    orbits = Orbits(inputs.ephemerides, [read_sp3(name, data) for name, data in inputs.precise])

    solve = partial(
        solve_baseline,
        base=inputs.base,
        orbits=orbits,
        # The stops carry their own heights
        settings=replace(dated, rover_height_m=None, rover_slant=None) if stops else dated,
        base_xyz_m=base_xyz_m,
        calibrations=calibrations,
        to_grid=georeferencing.as_base_grid,
        progress=progress,
    )
    with threadpool_limits(limits=1, user_api="blas"):  # on matrices this small, more threads only wait for each other
        solved = solve(inputs.rover)
        if stops and (marked := stops.marked_anew(solved.rover)):
            solved = solve(marked)
    recipe = {
        "arguments": {"rover": rover, "base": base, "nav": list(nav)},
        "inputs": files,
        "settings": dated.as_keys(),
    }
    if solved.rover.time_ns is not inputs.rover.time_ns:  # its tags were corrected, and its own events with them
        events = camera.events(solved.rover)
    solution, likely_receivers = judge_receivers(solved, solved.rover, inputs.base, orbits.glonass_channels)
    solution = georeferencing.add_to(stops.add_to(solution) if stops else solution, events)
    solution = with_remarks(stops.compared(solution) if stops else solution)
    solution = earlier.add_to(solution) if earlier else solution
    solution = camera.add_photos(solution, georeferencing.grid, progress)
    return _with_provenance(solution, inputs, recipe), likely_receivers


def _input_files(inputs: Inputs, settings: Settings, others: dict[str, Any]) -> list[dict[str, Any]]:
    others = others | {"geoid": settings.geoid, "field book": settings.points, "site": settings.site}
    named = (describe(role, Path(name)) for role, names in others.items() for name in each_name(names))
    return [asdict(file) for file in (*inputs.files, *named)]


def _with_provenance(solution: Solution, inputs: Inputs, recipe: dict[str, Any]) -> Solution:
    """With what it takes to repeat the run, and the warnings of every stage, each once."""
    stages = (inputs, inputs.rover, inputs.base, inputs.ephemerides)
    findings = list(dict.fromkeys([*(each for stage in stages for each in stage.warnings), *solution.findings]))
    summary = {
        "program": "gnss-huber",
        "version": VERSION,
        "format_version": FORMAT_VERSION,
        **solution.summary,
        "warnings": [str(each) for each in findings],
        "findings": [each.as_data() for each in findings],
        **recipe,
    }
    return Solution(solution.tables, plain_data(summary))
