"""The two receivers side by side: their multipath, and their shares of the flags."""

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.signals import SYSTEM_NAMES, SYSTEMS
from gnss_huber.core.solution import Solution
from gnss_huber.outputs.report.kit import Column, Html, heading, paragraph, table

ROLES = ("rover", "base")


def parts(solution: Solution, flagged: Ints) -> list[Html]:
    """Nothing for results that were stored without these figures."""
    found = [*_shares(solution, flagged), *_multipath(solution)]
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
    return [
        paragraph(
            "Each receiver's own multipath and noise in the code, as MP1 and MP2: the root mean square about the mean "
            "of each arc, over its whole file and at all elevations. Geodetic stations have 0.2 to 0.5 m on GPS."
        ),
        table(
            Column("Signal", [f"{SYSTEM_NAMES[name[0]]} {name[2:]}" for name in names]),
            *(Column(f"At the {role} (m)", [figures[role].get(name) for name in names], ".2f") for role in ROLES),
            name="multipath",
        ),
    ]
