"""The stations' coordinates from all links, by Huber's M-estimate.

Huber's loss bounds a blunder's pull but leaves some millimetres of it. So the links that it down-weights are tested,
those that fail are dropped, and the network is adjusted again.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.jobs.campaign.network.blunders import Suspect, explanations
from gnss_huber.jobs.campaign.network.equations import Equations, Weighed
from gnss_huber.jobs.campaign.network.links import Link, Network
from gnss_huber.jobs.campaign.network.loops import Loop

_LOOPS_FOR_SCALE = 5  # with fewer, a blunder cannot be told from noise that was underrated
_RESCALINGS = 6
_PLAINLY_WRONG = 1.5
_SAMPLED_SETUPS = 100
_MEDIAN_OF_NORMAL = 0.6745
_CLEAN_IN_A_ROW = 12  # of the largest residuals, after which the smaller ones go untested
_DROPPED = 1000.0  # a dropped link's standard deviation, in sizes of its blunder

_Blunder = tuple[list[Suspect], list[Floats]]  # its possible causes, and the error that each would have


@dataclass(frozen=True)
class Finding:
    """One blunder. With a single link, that was dropped. Several cannot be told apart, and were all weighted down."""

    links: list[Link]
    offsets_m: list[Floats]  # each link's error east, north and up, if it is the wrong one
    height_only: bool


@dataclass(frozen=True)
class Adjustment:
    xyz_m: dict[str, Floats]
    covariance_m2: dict[str, Floats]  # east, north and up
    residual_m: dict[Link, Floats]  # observed minus adjusted, along the link's axes
    antenna_m: dict[str, float]  # the height of each uncalibrated type's phase centre, less their mean
    checked: set[Link]  # those in a loop
    findings: list[Finding]
    redundancy: int
    scale: Floats  # (3,) by which the scatter east, north and up exceeds what the covariances say; at least 1
    unit_sd: float | None  # the root of the residuals' variance factor, after that scale


def adjust(network: Network, loops: Sequence[Loop]) -> Adjustment:
    links, equations = network.links, Equations.of(network)
    closing = [loop for loop in loops if loop.independent]
    checked = {link for loop in closing for link, _ in loop.steps}
    enough = len(closing) >= _LOOPS_FOR_SCALE
    scale = _first_scale(equations, links, checked) if enough else np.ones(3)
    weighed, found = _without_blunders(equations, links, checked, scale)
    for _ in range(_RESCALINGS * enough):
        better = _scale_of_the_rest(weighed, found, len(closing), scale)
        if np.allclose(better, scale, rtol=0.05):
            break
        scale = better
        weighed, found = _without_blunders(equations, links, checked, scale)

    x_m = weighed.huber_m
    residual_m = equations.residuals_m(x_m)
    redundancy = max(0, 3 * len(closing) - sum(1 if suspects[0].height_only else 3 for suspects, _ in found))
    unit_sd = float(np.linalg.norm(weighed.y - weighed.A @ x_m) / np.sqrt(redundancy)) if redundancy else None
    xyz_m, station_m2 = {}, {}
    for name, axes in network.axes.items():
        xyz_m[name] = network.placed_m[name] + x_m[equations.column[name] :][:3]
        station_m2[name] = axes @ weighed.covariance_m2(name) @ axes.T * max(1.0, unit_sd or 0.0) ** 2
    for link in links:
        if link.kind == "control":
            xyz_m[str(link.head)], station_m2[str(link.head)] = link.observed_m, np.zeros((3, 3))
    return Adjustment(
        xyz_m=xyz_m,
        covariance_m2=station_m2,
        residual_m=dict(zip(links, residual_m, strict=True)),
        antenna_m=dict(zip(network.antenna_sd_m, x_m[3 * len(equations.column) :].tolist(), strict=True)),
        checked=checked,
        findings=_findings(found, links, residual_m),
        redundancy=redundancy,
        scale=scale,
        unit_sd=unit_sd,
    )


def _testable(links: list[Link], checked: set[Link]) -> set[int]:
    """A vector that is an occupation's only one goes untested: no data could tell it from that occupation's setup."""
    vectors = Counter(end for link in links if link.kind == "vector" for end in (link.tail, link.head))
    return {
        index
        for index, link in enumerate(links)
        if link in checked and (link.kind != "vector" or min(vectors[link.tail], vectors[link.head]) > 1)
    }


def _without_blunders(
    equations: Equations, links: list[Link], checked: set[Link], scale: Floats
) -> tuple[Weighed, list[_Blunder]]:
    testable = _testable(links, checked)
    setups = {index for index, link in enumerate(links) if link.kind != "vector"}
    factor = np.outer(scale, scale)
    covariance_m2 = np.array([link.covariance_m2 * (1 if link.kind == "control" else factor) for link in links])
    weighed = equations.weighed(covariance_m2)
    found: list[_Blunder] = []
    while True:
        before, clean = len(found), 0
        misfit = np.linalg.norm(weighed.residuals(weighed.huber_m), axis=1)
        for index in (each for each in np.argsort(-misfit, kind="stable").tolist() if links[each] in checked):
            suspects = explanations(weighed, index, testable, setups)
            if not suspects or any(suspects == earlier for earlier, _ in found):
                if (clean := clean + 1) == _CLEAN_IN_A_ROW:
                    break
                continue
            offsets_m = [_offset_m(weighed, suspect) for suspect in suspects]
            for suspect, offset_m in zip(suspects, offsets_m, strict=True):
                sd_m = np.linalg.norm(offset_m) * (_DROPPED if len(suspects) == 1 else 1.0)
                freed = np.arange(3)[suspect.rows]
                covariance_m2[suspect.link, freed, freed] += sd_m**2
            found.append((suspects, offsets_m))
            weighed, clean = equations.weighed(covariance_m2), 0
        if len(found) == before:
            return weighed, found


def _first_scale(equations: Equations, links: list[Link], checked: set[Link]) -> Floats:
    """From the median of the setups' Huber residuals. It errs low, which hides no blunder."""
    sample = [index for index, link in enumerate(links) if link.kind == "setup" and link in checked]
    sample = sample[:: -(-len(sample) // _SAMPLED_SETUPS)]
    weighed = equations.weighed(np.array([link.covariance_m2 for link in links]))
    sd = np.sqrt([np.diag(weighed.residual_covariance(index)[index]).clip(min=1e-12) for index in sample])
    sizes = np.abs(weighed.residuals(weighed.huber_m)[sample]) / sd / _MEDIAN_OF_NORMAL
    return np.repeat([np.median(sizes[:, :2]), np.median(sizes[:, 2])], [2, 1]).clip(min=1.0)


def _scale_of_the_rest(weighed: Weighed, found: list[_Blunder], loops: int, scale: Floats) -> Floats:
    """From the residuals' sum of squares without the blunders, horizontal and vertical apart."""
    squares = (weighed.residuals(weighed.least_squares_m) ** 2).sum(axis=0)
    horizontal = 2 * (loops - sum(not suspects[0].height_only for suspects, _ in found))
    freedom = np.array([horizontal, horizontal, loops - len(found)]).clip(min=1)
    measured = scale * np.sqrt(np.repeat([squares[:2].sum(), squares[2]], [2, 1]) / freedom)
    # Where the stated noise is plainly wrong, only this estimate is left, and 4 σ becomes Student's t: to first
    # order larger by (4² + 1) / 4ν.
    return np.where(measured > _PLAINLY_WRONG, measured * (1 + 4.25 / freedom), measured.clip(min=1.0))


def _offset_m(weighed: Weighed, suspect: Suspect) -> Floats:
    rows, whitened = suspect.rows, np.zeros(3)
    variance = weighed.residual_covariance(suspect.link)[suspect.link][rows, rows]
    residual = weighed.residuals(weighed.least_squares_m)[suspect.link, rows]
    whitened[rows] = np.linalg.lstsq(variance, residual, rcond=1e-9)[0]
    return np.linalg.solve(weighed.whitening[suspect.link], whitened)


def _findings(found: list[_Blunder], links: list[Link], residual_m: Floats) -> list[Finding]:
    """A dropped link's last residual is the best measure of its error, since no other blunder is left in it."""
    findings: dict[tuple[int, ...], Finding] = {}
    for suspects, offsets_m in found:
        key = tuple(sorted(suspect.link for suspect in suspects))
        height_only = all(each.height_only for each in suspects) and (key not in findings or findings[key].height_only)
        offsets_m = [residual_m[key[0]]] if len(key) == 1 else offsets_m
        named = [links[suspect.link] for suspect in suspects]
        # A setup is observed as zero, so an occupation that lies too high leaves a negative residual
        signed_m = [-each if link.kind == "setup" else each for link, each in zip(named, offsets_m, strict=True)]
        findings[key] = Finding(named, signed_m, height_only)
    return [findings[key] for key in sorted(findings)]
