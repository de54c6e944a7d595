"""Solve the real baselines with the defaults, and print the float and the fixed table of docs/accuracy.md.

RTKLIB's best stands in brackets where a case has a peers.json, which `python -m benchmarks.baselines.rtklib` makes.
"""

import argparse
from collections.abc import Iterator, Sequence

import numpy as np

from . import rtklib
from .cases import Case, add_data_option, load_cases
from .product import process
from .scoring import Score, score

# By title: the mode and the field of its score. RTKLIB's intervals are not compared.
COLUMNS = {
    "Kinematic, median": ("kinematic", "p50_m"),
    "95th percentile": ("kinematic", "p95_m"),
    "Rightly fixed": ("kinematic", "right_fix"),
    "Wrongly fixed": ("kinematic", "wrong_fix"),
    "Static": ("static", "p50_m"),
    "Held": ("kinematic", "covered"),
}


def table(cases: Sequence[Case], fix: bool) -> Iterator[str]:
    """Line by line, as the cases are solved."""
    columns = {title: column for title, column in COLUMNS.items() if fix or not column[1].endswith("_fix")}
    yield _row(["`--fix`" if fix else "Float", *columns])
    yield "|---" * (1 + len(columns)) + "|"
    solved = []
    for case in cases:
        with case.unpacked() as work:
            ours = {mode: score(case, mode, process(case, work, mode, fix)[0]) for mode in case.modes}
        theirs = {mode: rtklib.best(case, mode, fix) for mode in case.modes}
        yield _row([case.name, *(_cell(field, ours.get(mode), theirs.get(mode)) for mode, field in columns.values())])
        solved.append(ours)
    yield ""
    yield _honesty([each for ours in solved for each in ours.values()])
    if fix and (static := [ours["static"] for ours in solved if "static" in ours]):
        right, wrong = sum(each.right_fix for each in static), sum(each.wrong_fix for each in static)
        yield f"Of {len(static)} static solutions, {right:.0f} are fixed rightly and {wrong:.0f} wrongly."


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _cell(field: str, ours: Score | None, theirs: Score | None) -> str:
    if ours is None:
        return ""
    if theirs is None or field == "covered":
        return _figure(field, ours)
    return f"{_figure(field, ours)} ({_figure(field, theirs)})"


def _figure(field: str, scored: Score) -> str:
    value = getattr(scored, field)
    if field.endswith("_m"):
        return f"{value:.3f}" if np.isfinite(value) else "none"
    if field == "wrong_fix" and value:  # a single one must show
        return f"{100 * value:.1f} %" if value >= 0.001 else "under 0.1 %"
    return f"{100 * value:.0f} %"


def _honesty(scores: Sequence[Score]) -> str:
    held = np.mean([each.covered for each in scores])
    text = f"Over these {len(scores)} solutions, the 95 % intervals hold {100 * held:.0f} % of the errors"
    if z50 := [each.z50 for each in scores if np.isfinite(each.z50)]:
        text += f", and the median error is {np.median(z50):.2f} standard deviations"
    return text + "."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="cases (default: all)")
    parser.add_argument("--only", choices=("float", "fix"), help="one of the two tables")
    add_data_option(parser)
    arguments = parser.parse_args()
    cases = load_cases(arguments.data, arguments.names)
    for kind in [arguments.only] if arguments.only else ["float", "fix"]:
        for line in table(cases, kind == "fix"):
            print(line, flush=True)
        print()


if __name__ == "__main__":
    main()
