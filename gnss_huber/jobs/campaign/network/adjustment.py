"""The stations' coordinates from all links, by Huber's M-estimate.

The network is first adjusted with the least control that holds it, which tests the observations alone and bounds their
noise. Then all control comes in. Huber's loss bounds a blunder's pull but leaves some millimetres of it, so blunders
are dropped before the last adjustment.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.jobs.campaign.graphs import DisjointSets
from gnss_huber.jobs.campaign.network.blunders import Blunder, largest_scale, screen
from gnss_huber.jobs.campaign.network.equations import Equations, Weighted
from gnss_huber.jobs.campaign.network.links import Link, Network, Node
from gnss_huber.jobs.campaign.network.loops import Loop
from gnss_huber.jobs.campaign.planning.control import HEIGHT, HORIZONTAL, NO_AXES

CONFIDENCE = 0.99  # of the χ² test, which is one-sided: residuals smaller than stated are no fault


@dataclass(frozen=True)
class NetworkBlunder:
    """One blunder, which was dropped if it is identified. Otherwise all its links were weighted down."""

    links: list[Link]
    offsets_m: list[Floats]  # each link's error east, north and up, if it is the wrong one
    rows: Mask  # (3,) those that are wrong
    is_identified: bool
    may_be_noise: bool

    @property
    def height_only(self) -> bool:
        return not self.rows[0]


@dataclass(frozen=True)
class ChiSquare:
    """The least-squares residuals against the stated noise."""

    squares: Floats  # (2,) horizontal and in height
    dof: Ints  # (2,)

    @property
    def scale(self) -> Floats:
        """(3,) by which the residuals east, north and up exceed the stated noise; at least 1."""
        return np.repeat(np.sqrt(self.squares / self.dof.clip(min=1)).clip(min=1.0), [2, 1])

    @property
    def limit(self) -> float | None:
        return float(chdtri(self.dof.sum(), 1 - CONFIDENCE)) if self.dof.any() else None

    @property
    def passes(self) -> bool | None:
        return None if self.limit is None else bool(self.squares.sum() <= self.limit)


@dataclass(frozen=True)
class Stage:
    """An adjustment's test, of all observations and of those that are left without the blunders."""

    held: dict[str, Mask]  # the control that it stands on
    of_all: ChiSquare
    of_the_rest: ChiSquare


@dataclass(frozen=True)
class Adjustment:
    xyz_m: dict[str, Floats]  # fixed control stands as it was given
    covariance_m2: dict[str, Floats]  # east, north and up
    minimal: Stage
    constrained: Stage
    minimal_misfit_m: dict[str, Floats]  # of each known point: east, north and up, adjusted less known
    misfit_m: dict[str, Floats]  # the same with all control
    antenna_m: dict[str, float]  # the height of each uncalibrated type's phase centre, less their mean
    checked: dict[Link, Mask]  # the rows that are in a loop
    blunders: list[NetworkBlunder]
    scale: Floats  # (3,) by which the scatter east, north and up exceeds what the covariances say; at least 1
    unit_sd: float | None  # the root of the residuals' variance factor, after that scale

    @property
    def redundancy(self) -> int:
        return int(self.constrained.of_the_rest.dof.sum())


def adjust(network: Network, loops: Sequence[Loop]) -> Adjustment:
    links, equations = network.links, Equations.of(network)
    closing = [loop for loop in loops if loop.independent]
    inner = [loop for loop in closing if not loop.on_control]
    stated = equations.weighted(np.array([link.covariance_m2 for link in links]), np.array([k.rows for k in links]))

    max_scale = np.full(2, np.inf)
    if len(inner) < len(closing):  # control that does not fit must not pass for noise of the observations
        alone, found = screen(stated.holding(_least_control(links)), links, _checked(inner), _dof(inner), max_scale)
        rest = _test(alone, inner, found)
        max_scale = largest_scale(rest.squares, rest.dof)
    sound, blunders = screen(stated, links, _checked(closing), _dof(closing), max_scale)
    least = _least_control(links, {suspect.link for blunder in blunders for suspect in blunder.suspects})
    minimal, rest = sound.holding(least), _test(sound, closing, blunders)

    scale = np.maximum(rest.scale, _scale_if_noise(stated, sound, links, closing, blunders))
    measured = np.array([link.kind != "control" for link in links])[:, None, None]
    factor = np.where(measured, np.outer(scale, scale), 1.0)
    final = equations.weighted(sound.link_covariance_m2 + stated.link_covariance_m2 * (factor - 1), sound.rows)
    x_m = final.huber_m
    unit_sd = float(np.linalg.norm(final.y - final.A @ x_m) / np.sqrt(rest.dof.sum())) if rest.dof.any() else None
    xyz_m, station_m2 = _stations_m(network, equations, x_m), {}
    misfit_m = _misfits_m(network, xyz_m)
    for name, axes in network.axes.items():
        station_m2[name] = axes @ final.covariance_m2(name) @ axes.T * max(1.0, unit_sd or 0.0) ** 2
        if known := network.known.get(name):
            fixed = known.held & (known.sd_m == 0)
            xyz_m[name] = known.near(xyz_m[name]) + (misfit_m[name] * ~fixed) @ known.axes_near(xyz_m[name])
            station_m2[name] *= np.outer(~fixed, ~fixed)
    return Adjustment(
        xyz_m=xyz_m,
        covariance_m2=station_m2,
        minimal=Stage(_held(links, least), _test(stated.holding(least), inner), _test(minimal, inner, blunders)),
        constrained=Stage(_held(links, stated.rows), _test(stated, closing), rest),
        minimal_misfit_m=_misfits_m(network, _stations_m(network, equations, minimal.least_squares_m)),
        misfit_m=misfit_m,
        antenna_m=dict(zip(network.antenna_sd_m, x_m[3 * len(equations.column) :].tolist(), strict=True)),
        checked=_checked(closing),
        blunders=_network_blunders(blunders, links, equations.residuals_m(x_m)),
        scale=scale,
        unit_sd=unit_sd,
    )


def _least_control(links: Sequence[Link], suspected: Collection[int] = ()) -> Mask:
    """(L, 3) the rows that are left if each connected part keeps one position and one height: the first sound ones."""
    parts = DisjointSets[Node]()
    for link in (link for link in links if link.kind != "control"):
        parts.join(link.tail, link.head)
    rows = np.array([link.rows & (link.kind != "control") for link in links])
    control = sorted((index for index, link in enumerate(links) if link.kind == "control"), key=suspected.__contains__)
    for wanted in (HORIZONTAL, HEIGHT):
        able = [index for index in control if (links[index].rows & wanted).any()]
        rows[list({parts.root(links[index].head): index for index in reversed(able)}.values())] |= wanted
    return rows


def _held(links: Sequence[Link], rows: Mask) -> dict[str, Mask]:
    return {str(link.head): own for link, own in zip(links, rows, strict=True) if link.kind == "control" and own.any()}


def _checked(loops: Sequence[Loop]) -> dict[Link, Mask]:
    checked: dict[Link, Mask] = {}
    for loop in loops:
        checked |= {link: checked.get(link, NO_AXES) | loop.rows for link, _ in loop.steps}
    return checked


def _dof(loops: Sequence[Loop]) -> Ints:
    return sum((loop.rows[1:] * (2, 1) for loop in loops), np.zeros(2, int))


def _test(weighted: Weighted, loops: Sequence[Loop], blunders: Sequence[Blunder] = ()) -> ChiSquare:
    """Rows that were dropped or weighted down take their redundancy numbers with them."""
    lost = np.zeros(3)
    for suspect in (suspect for blunder in blunders for suspect in blunder.suspects):
        lost += weighted.redundancy_numbers(suspect.link) * suspect.rows
    squares, is_height = (weighted.y - weighted.A @ weighted.least_squares_m) ** 2, weighted.equations.is_height
    dof = _dof(loops) - np.rint([lost[:2].sum(), lost[2]]).astype(int)
    return ChiSquare(np.array([squares[~is_height].sum(), squares[is_height].sum()]) * (dof > 0), dof.clip(min=0))


def _scale_if_noise(
    stated: Weighted, sound: Weighted, links: Sequence[Link], loops: Sequence[Loop], blunders: Sequence[Blunder]
) -> Floats:
    """With the observations put back that may only be noisy. If they are, all others are as noisy."""
    vague = [each for each in blunders if each.may_be_noise and links[each.suspects[0].link].kind != "control"]
    if not vague:
        return np.ones(3)
    covariance_m2, back = sound.link_covariance_m2.copy(), [each.link for one in vague for each in one.suspects]
    covariance_m2[back] = stated.link_covariance_m2[back]
    certain = [each for each in blunders if not any(each is one for one in vague)]
    return _test(stated.equations.weighted(covariance_m2, stated.rows), loops, certain).scale


def _stations_m(network: Network, equations: Equations, x_m: Floats) -> dict[str, Floats]:
    return {name: placed_m + x_m[equations.column[name] :][:3] for name, placed_m in network.placed_m.items()}


def _misfits_m(network: Network, xyz_m: dict[str, Floats]) -> dict[str, Floats]:
    return {
        name: known.axes_near(xyz_m[name]) @ (xyz_m[name] - known.near(xyz_m[name]))
        for name, known in network.known.items()
    }


def _network_blunders(blunders: Sequence[Blunder], links: Sequence[Link], residual_m: Floats) -> list[NetworkBlunder]:
    """A dropped link's last residual is the best measure of its error, since no other blunder is left in it."""
    found = []
    for blunder in sorted(blunders, key=lambda blunder: min(suspect.link for suspect in blunder.suspects)):
        named = [links[suspect.link] for suspect in blunder.suspects]
        errors_m = [residual_m[each.link] if blunder.is_identified else each.error_m for each in blunder.suspects]
        # A setup is observed as zero, so an occupation that lies too high leaves a negative residual
        signed_m = [-each if link.kind == "setup" else each for link, each in zip(named, errors_m, strict=True)]
        rows = np.logical_or.reduce([suspect.rows for suspect in blunder.suspects])
        found.append(NetworkBlunder(named, signed_m, rows, blunder.is_identified, blunder.may_be_noise))
    return found
