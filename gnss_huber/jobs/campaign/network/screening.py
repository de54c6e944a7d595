"""Taking the blunders out of a network of any size."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.jobs.campaign.network.blunders import KINDS, Blunder, find_blunders
from gnss_huber.jobs.campaign.network.equations import Weighed
from gnss_huber.jobs.campaign.network.links import Link
from gnss_huber.model.epoch_fit import MEDIAN_OVER_SD

_AT_ONCE = 120  # links that are compared with each other. A larger network is screened in rounds
_NEIGHBOURS = 24
_DROPPED = 1000.0  # a dropped row's standard deviation, in sizes of its blunder


def screen(
    weighed: Weighed, links: Sequence[Link], checked: Mapping[Link, Mask], dof: Ints, ceiling: Floats
) -> tuple[Weighed, list[Blunder]]:
    """A blunder that is named is dropped. Suspects are weighted down by the size of theirs."""
    testable, found = _testable(links, checked), []
    among = len(testable)
    while testable:
        part, others_aside = _worst(weighed, testable) if len(testable) > _AT_ONCE else (testable, weighed)
        blunders = find_blunders(others_aside, part, dof, ceiling, among)
        found += blunders
        added_m2 = np.zeros((len(links), 3))
        for blunder in blunders:
            for suspect in blunder.suspects:
                sd_m = np.linalg.norm(suspect.error_m) * (_DROPPED if blunder.is_named else 1.0)
                added_m2[suspect.link, suspect.rows] = sd_m**2
        weighed = weighed.loosened(added_m2) if blunders else weighed
        if not blunders or part is testable:
            break
        testable = {index: kinds for index, kinds in testable.items() if not added_m2[index].any()}
    return weighed, found


def _testable(links: Sequence[Link], checked: Mapping[Link, Mask]) -> dict[int, Mask]:
    """The kinds of blunder that each link can have and loops would show.

    A vector is wrong as a whole. An occupation's only one goes untested: no data could tell it from the setup.
    """
    vectors = Counter(end for link in links if link.kind == "vector" for end in (link.tail, link.head))
    testable: dict[int, Mask] = {}
    for index, link in enumerate(links):
        if link in checked and (link.kind != "vector" or min(vectors[link.tail], vectors[link.head]) > 1):
            seen = checked[link]
            testable[index] = np.asarray((seen == KINDS if link.kind == "vector" else seen >= KINDS).all(axis=1))
    return testable


def _worst(weighed: Weighed, testable: dict[int, Mask]) -> tuple[dict[int, Mask], Weighed]:
    """The links with the largest of Huber's residuals, and their neighbours. Other outliers wait for their round."""
    sizes, indices = np.abs(weighed.residuals(weighed.huber_m)), np.array(list(testable))
    part: dict[int, Mask] = {}
    for worst in indices[np.argsort(-np.linalg.norm(sizes[indices], axis=1), kind="stable")].tolist():
        if len(part) > _AT_ONCE - _NEIGHBOURS:
            break
        shown = weighed.effects([worst])[: sizes.size].reshape(-1, 3, 3)
        effect = np.abs(shown.transpose(0, 2, 1) @ weighed.whitening).max(axis=(1, 2))[indices]
        near = indices[np.argsort(-effect, kind="stable")[:_NEIGHBOURS]].tolist()
        part |= {index: testable[index] for index in (worst, *near)}
    # Half of the links are setups, which take most of every misfit
    typical = (np.quantile(sizes[indices], 0.75, axis=0) / MEDIAN_OVER_SD).clip(min=1.0)
    aside = sizes > 4 * typical
    aside[list(part)] = False
    return part, weighed.loosened(aside * weighed.equations.residuals_m(weighed.huber_m) ** 2)
