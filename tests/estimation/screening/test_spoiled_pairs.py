"""Whatever is done to a pair, the result claims no more than is true. The benchmark makes 500 such draws."""

import runpy
import sys
from pathlib import Path

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"


def test_no_spoiled_pair_gives_a_false_claim_and_most_give_positions(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(BENCHMARKS), *sys.path])
    pairs = runpy.run_path(str(BENCHMARKS / "spoiled_pairs.py"))
    outcomes = [pairs["draw"](seed) for seed in range(2 * len(pairs["SPOILERS"]))]
    assert not [(outcome.story, outcome.broken) for outcome in outcomes if outcome.broken]
    assert sum(outcome.solved for outcome in outcomes) >= pairs["LEAST_SOLVED"] * len(outcomes)
