"""Everything that a campaign's run found out, and what its user must be told of that."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import AXES
from gnss_huber.jobs.campaign.network.adjustment import Adjustment, NetworkBlunder
from gnss_huber.jobs.campaign.network.links import Link, Network, Node
from gnss_huber.jobs.campaign.network.loops import Loop, is_noise
from gnss_huber.jobs.campaign.network.trends import session_offsets_m, trends_m
from gnss_huber.jobs.campaign.planning.catalogue import Catalogue, Failure, by_cause
from gnss_huber.jobs.campaign.planning.control import NO_AXES
from gnss_huber.jobs.campaign.planning.description import Campaign
from gnss_huber.jobs.campaign.planning.occupations import Occupation
from gnss_huber.jobs.campaign.planning.plan import Pair
from gnss_huber.jobs.campaign.solving import Baseline
from gnss_huber.jobs.campaign.wording import naming_the_base

# A baseline's warnings that the network makes moot: that its base was only a first guess, and of unlike antennas
_OF_A_GUESSED_BASE = ("base-from-header", "base-from-code", "base-position-off")
OF_UNLIKE_ANTENNAS = ("antennas-differ", "antennas-unnamed")
OF_THE_CONTROL = ("base-position-off", "roles-exchanged")  # no loop shows an error that all the control shares


@dataclass(frozen=True)
class Solved:
    """Before the adjustment."""

    campaign: Campaign
    catalogue: Catalogue
    occupations: list[Occupation]
    left_out: list[Failure]  # files and stations, before any baseline was tried
    baselines: list[Baseline]
    failed: dict[Pair, Finding]
    network: Network


@dataclass(frozen=True)
class Survey(Solved):
    loops: list[Loop]
    adjustment: Adjustment

    @cached_property
    def offsets_m(self) -> dict[Node, Floats]:
        return session_offsets_m(self.network, self.adjustment, self.campaign.control_m)


def failures(survey: Solved) -> list[Failure]:
    later = [Failure(f"Baseline {pair.label}", cause) for pair, cause in survey.failed.items()]
    later += [Failure(f"Baseline {one} to {other}", cause) for (one, other), cause in never_together(survey).items()]
    unplaced = (name for name in survey.campaign.stations if name not in survey.network.placed_m)
    later += [Failure(f"Station {name}", unplaced_cause(survey, name)) for name in unplaced]
    explained = {each.subject for each in survey.left_out} - {f"Station {each.station}" for each in survey.occupations}
    return survey.left_out + [each for each in later if each.subject not in explained]


def nothing_solved(survey: Solved) -> Finding:
    return Finding("nothing-solved", causes=by_cause(failures(survey)) or [Finding("never-at-one-time")])


def unplaced_cause(survey: Solved, station: str) -> Finding:
    """Why a station has no part in the adjustment."""
    own = [each for each in survey.occupations if each.station == station]
    partners = {name for each in survey.baselines if station in each.pair.stations for name in each.pair.stations}
    if not own:
        return Finding("station-unobserved")
    if partners:
        return Finding("station-cut-off", partners=sorted(partners - {station}))
    if any(station in pair.stations for pair in survey.failed):
        return Finding("station-failed")
    advice = Finding("list-a-baseline" if survey.campaign.listed else "add-a-station")
    return Finding("station-alone", span_ns=(own[0].first_ns, own[-1].last_ns), advice=advice)


def never_together(survey: Solved) -> dict[tuple[str, str], Finding]:
    """The listed baselines for which there was no data."""
    tried = {pair.stations for pair in [*survey.failed, *(each.pair for each in survey.baselines)]}
    return {pair: Finding("pair-never-together") for pair in survey.campaign.listed or () if pair not in tried}


def blunder_flag(blunder: NetworkBlunder) -> Finding:
    link, offset_m = blunder.links[0], blunder.offsets_m[0]
    direction = None if blunder.rows.all() else Finding("off-in-height" if blunder.height_only else "off-horizontally")
    if not blunder.is_identified:
        return Finding(
            "blunder-undecided",
            by_m=np.linalg.norm(offset_m),
            direction=direction,
            suspects=[Finding("suspect", subject=_subject(each)) for each in blunder.links],
            noise=Finding("rough-setups") if blunder.may_be_noise else None,
            advice=Finding("weight-the-control") if any(each.kind == "control" for each in blunder.links) else None,
        )
    subject, offsets = _subject(link), _offsets(offset_m, blunder.rows)
    if not isinstance(link.head, Occupation):
        return Finding("control-off", setting="control_sd", station=link.head, offsets=offsets)
    span_ns = link.head.first_ns, link.head.last_ns
    if link.kind == "vector":
        return Finding("vector-off", span_ns=span_ns, subject=subject, offsets=offsets)
    if not blunder.height_only:
        return Finding("occupation-off", span_ns=span_ns, subject=subject, offsets=offsets, direction=direction)
    height_m, up_m = link.head.antenna_height_m, offset_m[2]
    error = {"subject": subject, "by_m": abs(up_m), "way": "high" if up_m > 0 else "low"}
    heights = {"height_m": height_m, "fitting_m": height_m + up_m}
    return Finding("occupation-off-in-height", span_ns=span_ns, setting="antenna_height", **error, **heights)


def differing_checks(survey: Survey) -> dict[str, Finding]:
    """By station. A check is held against the tolerance, and with none against 4 σ."""
    adjustment, tolerance_m, found = survey.adjustment, survey.campaign.settings.tolerance_m, {}
    for name, point in ((name, point) for name, point in survey.network.known.items() if not point.held.any()):
        misfit_m = adjustment.misfit_m[name] * point.given
        if tolerance_m:
            fits = np.hypot(*misfit_m[:2]) <= tolerance_m[0] and abs(misfit_m[2]) <= tolerance_m[1]
        else:
            fits = is_noise(misfit_m, adjustment.covariance_m2[name] + np.diag(point.sd_m**2), point.given)
        if not fits:
            limit = Finding("the-tolerance" if tolerance_m else "their-noise")
            found[name] = Finding("check-differs", station=name, offsets=_offsets(misfit_m, point.given), limit=limit)
    return found


def moving_stations(survey: Survey) -> dict[str, Finding]:
    return {
        name: Finding("station-trends", station=name, offsets=_offsets(moved_m, moved_m != 0))
        for name, moved_m in trends_m(survey.network, survey.offsets_m).items()
    }


def unchecked_stations(survey: Survey) -> list[str]:
    """Those with a coordinate that is not known and in no loop."""
    seen = {name: point.held if point.held.any() else point.given for name, point in survey.network.known.items()}
    for link, rows in survey.adjustment.checked.items():
        if link.kind == "setup":
            seen[str(link.tail)] = seen.get(str(link.tail), NO_AXES) | rows
    return [name for name in survey.network.placed_m if not seen.get(name, NO_AXES).all()]


def _subject(link: Link) -> Finding:
    if link.baseline:
        return Finding("link-vector", label=link.baseline.pair.label)
    if isinstance(link.head, Occupation):
        return Finding("link-setup", label=link.head.label, files=file_names(link.head))
    return Finding("link-control", station=link.head)


def file_names(occupation: Occupation) -> list[str]:
    return [Path(file.path).name for file in occupation.files(occupation.first_ns, occupation.last_ns)]


def _offsets(offset_m: Floats, rows: Mask) -> list[Finding]:
    return [Finding("offset", size_m=offset_m[row], axis=AXES[row]) for row in np.flatnonzero(rows)]


def warnings(survey: Survey) -> Iterator[Finding]:
    network, adjustment = survey.network, survey.adjustment
    tried = {*network.session, *(end for pair in survey.failed for end in pair.ends)}
    if idle := [each.label for each in survey.occupations if each not in tried and each.station in network.placed_m]:
        yield Finding("occupations-idle", occupations=idle)
    if unchecked := unchecked_stations(survey):
        yield Finding("stations-unchecked", stations=unchecked)
    checks = (loop for loop in survey.loops if not loop.independent and not loop.closes(network, adjustment.scale))
    if unclosed := [baseline.pair.label for loop in checks if (baseline := loop.steps[0][0].baseline)]:
        yield Finding("session-disagrees", baselines=unclosed)
    horizontal, _, vertical = adjustment.scale * max(1.0, adjustment.unit_sd or 0.0)
    tests = adjustment.minimal.of_the_rest, adjustment.constrained.of_the_rest
    if any(test.passes is False for test in tests) or (adjustment.blunders and max(horizontal, vertical) >= 2):
        advice = Finding("suspect-the-control" if adjustment.minimal.of_all.passes else "suspect-the-setups")
        yield Finding("occupations-scatter", horizontal=horizontal, vertical=vertical, advice=advice)
    if network.antenna_sd_m:
        bound_cm = 200 * np.sqrt(2) * max(network.antenna_sd_m.values())  # 2 σ of a difference between two types
        yield Finding("antennas-may-differ", setting="antenna", antennas=list(network.antenna_sd_m), bound_cm=bound_cm)


def baseline_warnings(survey: Survey, baseline: Baseline) -> list[Finding]:
    """Without those that the network has made moot, or says itself."""
    station, was_guessed = baseline.base.station, baseline.record["base"]["source"] != "given"
    moot = OF_UNLIKE_ANTENNAS + (_OF_A_GUESSED_BASE if was_guessed else ())
    found = (Finding.from_data(each) for each in baseline.record["findings"] if each["code"] not in moot)
    return [naming_the_base(each, station, station in survey.campaign.control_m) for each in found]
