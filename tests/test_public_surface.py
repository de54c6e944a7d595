"""What users may rely on for good. Adding to public_surface.txt is a promise; removing from it breaks one."""

import inspect
import json
import re
import tomllib
from pathlib import Path

import click
import pytest

import gnss_huber
import gnss_huber.solver
from gnss_huber.cli import COMMANDS, main
from gnss_huber.core.solution import COLUMNS
from gnss_huber.outputs.formats.dataset import DIMENSIONS
from gnss_huber.outputs.results import FILES
from gnss_huber.settings import OPTIONS, Settings

ROOT = Path(__file__).parents[1]
MODULES = (gnss_huber, gnss_huber.solver)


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
    yield from (f"file {name}" for name in FILES)
    yield from (f"dimension {table} {dimension}" for table, dimension in DIMENSIONS.items())
    yield from (f"column {table} {column}" for table, columns in COLUMNS.items() for column in columns)


def quoted(page, heading=""):
    """The words that a page, or one of its sections, sets as code."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    text = text.partition(f"\n## {heading}\n")[2].partition("\n## ")[0] if heading else text
    return set(re.findall(r"[-\w.]+", " ".join(re.findall(r"`+([^`]+)`+", text))))


def test_the_public_surface_is_the_promised_one():
    assert sorted(surface()) == sorted((ROOT / "tests" / "public_surface.txt").read_text("utf-8").splitlines())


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


def test_the_outputs_page_lists_every_file_and_every_key_of_the_summary():
    data = ROOT / "data"
    result = gnss_huber.process(data / "rover.obs", data / "base.obs", mode="static", fix=True, crs="EPSG:3857")
    assert set(FILES) <= quoted("outputs.md")
    assert set(json.loads(result.summary)) <= quoted("outputs.md", "summary.json")
