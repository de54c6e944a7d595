"""How each known point fits the network."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gnss_huber.core.frames import AXES
from gnss_huber.jobs.campaign.network.links import Link
from gnss_huber.jobs.campaign.outcome import messages
from gnss_huber.jobs.campaign.planning.control import KnownPoint
from gnss_huber.jobs.campaign.survey import Survey


def control_rows(survey: Survey, flags: Mapping[Link, tuple[str, str]]) -> Iterator[dict[str, Any]]:
    adjustment, differing = survey.adjustment, messages.differing_checks(survey)
    links = {link.head: link for link in survey.network.links if link.kind == "control"}
    for name, point in survey.campaign.known.items():
        row: dict[str, Any] = {"station": name, "horizontal": _use(point, 0), "height": _use(point, 2)}
        row["sd_horizontal_m"], row["sd_up_m"] = np.where(point.given, point.sd_m, np.nan)[1:]
        if name not in adjustment.misfit_m:
            yield row | {"status": "unsolved", "note": messages.unplaced_cause(survey, name)}
            continue
        for stage, misfits_m in (("minimal", adjustment.minimal_misfit_m), ("constrained", adjustment.misfit_m)):
            known_m = np.where(point.given, misfits_m[name], np.nan)
            row |= {f"{stage}_{axis}_m": value for axis, value in zip(AXES, known_m, strict=True)}
        if link := links.get(name):
            row["status"], row["note"] = flags.get(link, ("fits" if link in adjustment.checked else "unchecked", ""))
        else:
            row["status"], row["note"] = ("differs", differing[name]) if name in differing else ("fits", "")
        yield row


def _use(point: KnownPoint, axis: int) -> str:
    if point.pulls[axis]:
        return "weighted" if point.sd_m[axis] else "fixed"
    return "" if not point.given[axis] else "unused" if point.pulls.any() else "check"
