"""The two receivers side by side: their multipath, and their shares of the flags."""

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.signals import SYSTEM_NAMES, SYSTEMS
from gnss_huber.core.solution import Solution
from gnss_huber.outputs.report.kit import Column, Html, heading, paragraph, side_by_side, table, tag

ROLES = ("rover", "base")


def parts(solution: Solution, flagged: Ints, canopy: list[Html]) -> list[Html]:
    """Nothing for results that were stored without these figures."""
    compared = [*canopy, *_multipath(solution)]
    found = [*_shares(solution, flagged), *([side_by_side(*compared)] if compared else [])]
    return [heading("Which receiver"), *found] if found else []


def _shares(solution: Solution, flagged: Ints) -> list[Html]:
    likely = solution.tables["measurements"].get("likely_receiver")
    if likely is None or not len(flagged):
        return []
    rover, base = (np.count_nonzero(likely[flagged] == role.encode()) for role in ROLES)
    return [
        paragraph(
            f"Of the flags, {rover:,} are likely to come from the rover and {base:,} from the base; "
            f"{len(flagged) - rover - base:,} are left open. A flag is laid at the receiver whose own code and phases "
            "show it, or else whose signal was much the weaker."
        )
    ]


def _multipath(solution: Solution) -> list[Html]:
    figures = {role: solution.summary[role].get("multipath_rms_m", {}) for role in ROLES}
    names = sorted({*figures["rover"], *figures["base"]}, key=lambda name: (SYSTEMS.index(name[0]), name))
    if not names:
        return []
    text = (
        "Each receiver's own multipath and noise in the code, as MP1 and MP2, over its whole file and at all "
        "elevations. A good station in the open has a few decimetres."
    )
    columns = (Column(f"{role.title()} (m)", [figures[role].get(name) for name in names], ".2f") for role in ROLES)
    signals = Column("Signal", [f"{SYSTEM_NAMES[name[0]]} {name[2:]}" for name in names])
    return [tag("div", paragraph(text), table(signals, *columns, name="multipath"))]
