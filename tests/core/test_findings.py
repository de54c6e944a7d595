"""Findings are data, and every one that the source can make has words."""

import ast
import json
import pickle
import re
import tomllib
from collections import Counter
from pathlib import Path
from string import Formatter

import numpy as np
import pytest

import gnss_huber
from gnss_huber.cli import COMMANDS, main
from gnss_huber.core import wording
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import from_datetime

SOURCE = Path(gnss_huber.__file__).parent
NODES = [(path, node) for path in SOURCE.rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8")))]
CALLS = [(path, node) for path, node in NODES if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)]
ADDED_LATER = {"outcome"}  # by the step that repairs a fault or leaves it
SPAN_NS = from_datetime(["2024-03-12T10:05", "2024-03-12T10:00"])


def fields(template):
    for _, name, spec, _ in Formatter().parse(template):
        if name:
            yield name.partition("[")[0]
            yield from fields(spec)


def texts_in(node):
    """The codes that an argument can stand for, where it spells them out."""
    if isinstance(node, ast.IfExp):
        return texts_in(node.body) + texts_in(node.orelse)
    return [node.value] if isinstance(node, ast.Constant) else []


def test_each_finding_in_the_source_gives_the_figures_that_its_words_need():
    lacking = []
    for path, call in CALLS:
        given = {each.arg and each.arg.replace("span_ns", "span") for each in call.keywords} | set(
            ["file", "span", "setting"][: len(call.args) - 1]
        )
        for code in texts_in(call.args[0]) if call.func.id == "Finding" and None not in given else ():
            needed = {name for name in fields(wording.templates()[code]) if name[0] != "-"} - ADDED_LATER
            lacking += [f"{path.name}:{call.lineno} {code} {name}" for name in needed - given]
    assert not lacking


def test_each_code_stands_once_is_used_and_names_real_settings():
    pages = [tomllib.loads(page.read_text("utf-8")) for page in Path(wording.__file__).parent.glob("*.toml")]
    assert max(Counter(code for page in pages for code in page).values()) == 1
    codes = {key.rpartition(":")[2] for key in wording.templates()}
    assert not codes - {node.value for _, node in NODES if isinstance(node, ast.Constant)}
    named = {name[2:] for text in wording.templates().values() for name in fields(text) if name.startswith("--")}
    commands = (main.get_command(None, name) for name in COMMANDS)
    flags = {flag for command in commands for each in command.params for flag in each.opts}
    assert not {f"--{key.replace('_', '-')}" for key in named} - flags


def test_no_error_is_raised_with_plain_words():
    errors = {"GnssHuberError", "UsageError", "BadValueError"}
    arguments = ((path, call.args[0]) for path, call in CALLS if call.func.id in errors)
    plain = ast.Constant | ast.JoinedStr | ast.BinOp
    assert not [f"{path.name}:{argument.lineno}" for path, argument in arguments if isinstance(argument, plain)]


def test_only_the_command_line_and_the_templates_name_a_flag():
    docstrings = {node.value for _, node in NODES if isinstance(node, ast.Expr)}
    texts = ((path, node) for path, node in NODES if isinstance(node, ast.Constant) and node not in docstrings)
    naming = [(path, node) for path, node in texts if re.search(r"(?<![\w{-])--[a-z]", str(node.value))]
    assert not [f"{path.name}:{node.lineno}" for path, node in naming if path.parent.name not in ("cli", "wording")]


def test_other_words_for_a_code_need_no_figure_that_its_own_lack():
    for key, text in wording.templates().items():
        own = wording.templates()[key.rpartition(":")[2]]
        assert {name for name in fields(text) if name[0] != "-"} <= set(fields(own)), key


@pytest.fixture
def example(monkeypatch):
    monkeypatch.setitem(wording.templates(), "moved", "{file} moved {by_m:length} {span}, {n:time/times}. {advice}")
    monkeypatch.setitem(wording.templates(), "advice", "Try {--motion:false} or {--mode:static} on {names}.")
    advice = Finding("advice", names=np.array(["{a}", "b", "c"]))
    return Finding("moved", Path("base.obs"), SPAN_NS, by_m=np.float32(1.5), n=np.int64(1), advice=advice)


def test_words_are_made_from_the_figures_and_text_from_files_stays_text(example):
    assert str(gnss_huber.GnssHuberError(example)) == (
        "base.obs moved 1.50 m from 2024-03-12 10:00:00 to 10:05:00, 1 time. "
        "Try --no-motion or --mode static on {a}, b and c."
    )


def test_a_finding_survives_json_and_the_way_to_another_process(example):
    data = json.loads(json.dumps(example.as_data()))
    assert (data["code"], data["setting"], data["start_gpst"]) == ("moved", "motion", "2024-03-12T10:00:00.000")
    assert str(Finding.from_data(data)) == str(example)
    assert pickle.loads(pickle.dumps(gnss_huber.UsageError(example))).finding == example


def test_an_error_can_still_be_raised_with_plain_words():
    error = gnss_huber.GnssHuberError("No {luck}.")
    assert str(error) == str(error.finding) == "No {luck}."
