"""Whatever is done to a pair, the result claims no more than is true. The benchmark makes 500 such draws."""

import runpy
from pathlib import Path

PAIRS = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "spoiled_pairs.py"))


def test_no_spoiled_pair_gives_a_false_claim_and_most_give_positions():
    outcomes = [PAIRS["draw"](seed) for seed in range(2 * len(PAIRS["SPOILERS"]))]
    assert not [(outcome.story, outcome.broken) for outcome in outcomes if outcome.broken]
    assert sum(outcome.solved for outcome in outcomes) >= PAIRS["LEAST_SOLVED"] * len(outcomes)
