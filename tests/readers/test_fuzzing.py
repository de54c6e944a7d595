import runpy
from pathlib import Path

import pytest

FUZZ = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "fuzz.py"))


@pytest.mark.parametrize("parser", FUZZ["PARSERS"])
def test_damaged_input_gives_only_our_own_errors(parser, tmp_path):
    outcome = FUZZ["fuzz"](parser, iter(range(100)), tmp_path)
    assert not list(outcome.findings)
    assert outcome.read and outcome.refused
