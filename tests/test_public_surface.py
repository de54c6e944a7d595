"""What users may rely on for good. Adding to public_surface.txt is a promise; removing from it breaks one."""

import inspect
import json
import re
import struct
import tomllib
from collections import defaultdict
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import gnss_huber
import gnss_huber.solver
from gnss_huber.cli import COMMANDS, main
from gnss_huber.core.solution import COLUMNS
from gnss_huber.jobs.campaign.planning.description import KEYS, MONITOR_KEYS
from gnss_huber.jobs.monitor.results import COLUMNS as SERIES_COLUMNS
from gnss_huber.outputs.formats.dataset import DIMENSIONS
from gnss_huber.outputs.results import BASELINE, FILES
from gnss_huber.settings import OPTIONS, Settings

ROOT = Path(__file__).parents[1]
MODULES = (gnss_huber, gnss_huber.solver)
PROMISED = (ROOT / "tests" / "public_surface.txt").read_text("utf-8").splitlines()
# Jobs that between them write every file, column and key
SMALL, PLACED = "--systems GE --baseline 500", "--base-llh 36 138 600 --fix --crs EPSG:32654 --geoid flat.gtx"
JOBS = (
    f"simulate walk --stops 2 {SMALL}",
    f"process walk/rover.obs walk/base.obs -o survey --points walk/book.csv --geojson {PLACED}",
    f"simulate flight --speed 10 --duration 30 --interval 1 {SMALL}",
    f"process flight/rover.obs flight/base.obs -o mapped --photos flight --geotag --geojson {PLACED}",
    f"simulate network --campaign --interval 120 {SMALL}",
    "campaign network/campaign.toml -o campaign -j 1",
    "experiment --runs 1",
)
KEYED_BY_DATA = {"dropped", "statuses", "multipath_rms_m", "arcs_left_float", "settings", "figures", "systems"}
KEYED_BY_DATA |= {"passed_over"}
KEYED_BY_DATA |= {"sha256", "stations_xyz_m", "scenario"}  # in a simulation's truth.json


def command(name):
    return main.get_command(click.Context(main), name)


def signature(function):
    found = inspect.signature(function)
    # The settings of `process` are pinned as keys
    unlisted = {option.key for option in OPTIONS.values()} if function is gnss_huber.process else {"self"}
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values() if each.name not in unlisted]
    return str(inspect.Signature([each for each in bare if not each.name.startswith("_")]))


def python_names():
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
                yield path
                continue
            yield path + signature(value)
            for member, inner in inspect.getmembers(value) if inspect.isclass(value) else ():
                if not member.startswith("_") and (inspect.isfunction(inner) or isinstance(inner, property)):
                    yield f"{path}.{member}{signature(inner) if callable(inner) else ''}"


def surface():
    yield from (f"python {name}" for name in python_names())
    for name in COMMANDS:
        yield from (f"command {name} {' '.join(each.opts + each.secondary_opts)}" for each in command(name).params)
    yield from (f"key {key} = {default}" for key, default in Settings().as_keys().items())
    yield from (f"file {(job + '/') * (job != BASELINE)}{name}" for name, file in FILES.items() for job in file.jobs)
    yield from (f"dimension {table} {dimension}" for table, dimension in DIMENSIONS.items())
    yield from (f"column {table} {column}" for table, columns in COLUMNS.items() for column in columns)
    yield from (f"choice {each.key} {word}" for each in OPTIONS.values() for word in choices(each.metavar))
    yield from (f"campaign {place} {key}" for place, keys in KEYS.items() for key in keys)
    yield from (f"monitor {place} {key}" for place, keys in MONITOR_KEYS.items() for key in keys)
    yield from (f"column series {column}" for column in SERIES_COLUMNS)


def choices(metavar):
    return metavar.split("|") if "|" in metavar else []


def key_paths(value, path=""):
    for item in value if isinstance(value, list) else ():
        yield from key_paths(item, path)
    for key, item in value.items() if isinstance(value, dict) else ():
        yield path + key
        if key not in KEYED_BY_DATA:
            yield from key_paths(item, f"{path}{key}.")


def names_in(path):
    """Its columns or keys."""
    if path.suffix == ".csv":
        return path.read_text("utf-8").splitlines()[0].split(",")
    return list(key_paths(json.loads(path.read_bytes()))) if path.suffix in (".json", ".geojson") else []


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """What real runs hand to a user's scripts, in the words of public_surface.txt."""
    folder = tmp_path_factory.mktemp("jobs")
    (folder / "flat.gtx").write_bytes(struct.pack(">4d2i9f", 35, 137, 1, 1, 3, 3, *[40] * 9))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for job in JOBS:
            if job.startswith("campaign"):
                file = folder / "network/campaign.toml"
                file.write_text('geoid = "../flat.gtx"\n' + file.read_text("utf-8"), "utf-8")
            result = CliRunner().invoke(main, job.split())
            assert result.exit_code == 0, result.output
    found = defaultdict(list)
    for path in folder.glob("*/*"):
        if path.name not in ("positions.csv", "ambiguities.csv", "outliers.csv", "events.csv"):  # these have COLUMNS
            found["campaign/" * (path.parent.name == "campaign") + path.name] += names_in(path)
    found["figures()"] = [*gnss_huber.figures(folder / "survey"), *gnss_huber.figures(folder / "mapped")]
    found["read_observations()"] = list(gnss_huber.read_observations(folder / "walk/rover.obs"))
    found["inspect()"] = list(
        key_paths([gnss_huber.inspect(folder / "walk" / name) for name in ("rover.obs", "brdc.nav")])
    )
    return {f"result {source} {name}" for source, names in found.items() for name in names}


def quoted(page, heading=""):
    """The words that a page, or one of its sections, sets as code."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    text = text.partition(f"\n## {heading}\n")[2].partition("\n## ")[0] if heading else text
    return set(re.findall(r"[-\w.]+", " ".join(re.findall(r"`+([^`]+)`+", text))))


def test_the_public_surface_is_the_promised_one():
    assert sorted(surface()) == sorted(line for line in PROMISED if not line.startswith("result "))


def test_runs_still_write_every_promised_column_and_key(written):
    assert {line for line in PROMISED if line.startswith("result ")} <= written


def test_every_column_and_outer_key_that_runs_write_is_promised(written):
    assert {line for line in written if "." not in line.split(maxsplit=2)[2]} <= set(PROMISED)


def test_the_package_and_its_results_state_one_version():
    assert tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"] == gnss_huber.__version__


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reference_lists_every_flag_of_a_command(name):
    flags = {flag for each in command(name).params if isinstance(each, click.Option) for flag in each.opts}
    documented = quoted("reference.md", f"gnss-huber {name}")
    assert flags | {name} <= documented
    off_switches = {flag for each in command(name).params for flag in each.secondary_opts} | {"--no-"}
    assert {word for word in documented if word.startswith("--")} <= flags | off_switches


def test_the_reference_lists_every_key_and_python_name():
    assert {option.key for option in OPTIONS.values()} <= quoted("reference.md", "gnss-huber process")
    assert {name for module in MODULES for name in module.__all__} <= quoted("reference.md", "Python")


@pytest.mark.parametrize("table", COLUMNS)
def test_the_outputs_page_lists_every_column(table):
    file = "outliers.csv" if table == "measurements" else f"{table}.csv"
    assert set(COLUMNS[table]) <= quoted("outputs.md", file if file in FILES else "solution.nc")


def test_the_outputs_page_lists_every_file_and_every_key_of_the_summary(written):
    keys = {line.split()[2].partition(".")[0] for line in written if line.startswith("result summary.json ")}
    assert {name for name, file in FILES.items() if BASELINE in file.jobs} <= quoted("outputs.md")
    assert keys <= quoted("outputs.md", "summary.json")
