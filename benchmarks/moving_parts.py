"""What each part of the handling of moving rovers gains: the real moving cases with one part switched off at a time.

Its three cases are not among those that can be downloaded.
"""

import argparse
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from accuracy import solve
from baselines.cases import add_data_option, load_cases
from baselines.scoring import score
from gnss_huber.model.motion.own_signals import RoverSignals
from threadpoolctl import threadpool_limits

from gnss_huber.estimation import preparation
from gnss_huber.estimation.fixing import outcome, resolution
from gnss_huber.estimation.fixing.ambiguity_groups import NONE, find_ambiguity_groups
from gnss_huber.model.stochastic import variance_components

COLUMNS = [(name, fix) for name in ("hk-urban", "galway-river") for fix in (False, True)] + [("hk-canyon", False)]


def without_own(unwanted: str) -> AbstractContextManager:
    signals = RoverSignals.signals
    return patch.object(RoverSignals, "signals", lambda *given: () if given[1] == unwanted else signals(*given))


def left_float(which) -> AbstractContextManager:
    def groups(arcs, *rest):
        found = find_ambiguity_groups(arcs, *rest)
        return replace(found, of_arc=np.where(which(arcs), NONE, found.of_arc))

    return patch.object(outcome, "find_ambiguity_groups", groups)


PARTS = {
    "Nothing": nullcontext(),
    "The motion model (`--no-motion`)": patch.object(preparation, "_odometry", lambda *_: None),
    "Doppler": without_own("doppler_hz"),
    "The rover's own changes of phase": without_own("phase_cycles"),
    "The second threshold": patch.object(variance_components, "_long_code_share", lambda *_: 1.0),
    "Weights from signal strength": patch.object(variance_components, "_code_per_db", lambda *_: 0.0),
    "Joining arcs": patch.object(preparation, "find_joins", lambda *_: None),
    "Integers for short arcs": patch.object(resolution, "MOST_EXTENSIONS", 0),
    "Half cycles": left_float(lambda arcs: arcs.half_cycle),
    "GLONASS integers": left_float(lambda arcs: arcs.satellite // 100 == 1),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    names = list(dict.fromkeys(name for name, _ in COLUMNS))
    cases = {case.name: case for case in load_cases(parser.parse_args().data, names)}
    print("| Without |", " | ".join(name + " `--fix`" * fix for name, fix in COLUMNS), "|\n|---|" + "---|" * 5)
    for part, switched_off in PARTS.items():
        with switched_off, threadpool_limits(1):
            scores = [score(cases[name], "kinematic", solve(cases[name], fix=fix)) for name, fix in COLUMNS]
        cells = [
            f"{each.right_fix:.0%}, {each.wrong_fix:.0%} wrong" if fix else f"{each.p50_m:.2f} / {each.p95_m:.2f}"
            for each, (_, fix) in zip(scores, COLUMNS, strict=True)
        ]
        print(f"| {part} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
