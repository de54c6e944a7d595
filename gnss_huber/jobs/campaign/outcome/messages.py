"""What a campaign's user must be told, as sentences."""

from pathlib import Path

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.frames import AXES
from gnss_huber.core.times import time_text
from gnss_huber.jobs.campaign.network.adjustment import BlunderFinding
from gnss_huber.jobs.campaign.network.links import Link
from gnss_huber.jobs.campaign.network.loops import is_noise
from gnss_huber.jobs.campaign.planning.catalogue import Failure
from gnss_huber.jobs.campaign.planning.control import NOTHING
from gnss_huber.jobs.campaign.planning.occupations import Occupation
from gnss_huber.jobs.campaign.planning.plan import Pair
from gnss_huber.jobs.campaign.survey import Solved, Survey
from gnss_huber.jobs.campaign.wording import (
    in_campaign_terms,
    is_about_base_position,
    is_about_unlike_antennas,
    naming_the_base,
)
from gnss_huber.outputs.report.words import listing

_MOST_SUSPECTS = 6


def pair_label(pair: Pair) -> str:
    return f"{pair.one.station} to {pair.other.station} from {time_text(pair.first_ns)}"


def unplaced_cause(survey: Solved, station: str) -> str:
    """Why a station has no part in the adjustment."""
    own = [each for each in survey.occupations if each.station == station]
    partners = {name for each in survey.baselines if station in each.pair.stations for name in each.pair.stations}
    if not own:
        return "It has no usable observations. Check its obs, start and end."
    if partners:
        return (
            f"It has no path to control: its vectors reach {listing(sorted(partners - {station}))}, and no chain of "
            "them reaches control for both position and height. Give one of these stations its xyz_m, or add a session "
            "that joins them to the others."
        )
    if any(station in pair.stations for pair in survey.failed):
        return "It has no path to control, because its baselines failed. See their causes."
    remedy = "Add a station that observed then" if not survey.campaign.listed else "List a baseline to one that did"
    return (
        f"It has no path to control: it observed from {time_text(own[0].first_ns)} to {time_text(own[-1].last_ns)}, "
        f"and has no baseline to a station that observed with it for long enough. {remedy}."
    )


def failures(survey: Solved) -> list[Failure]:
    found = [Failure(f"Baseline {pair_label(pair)}", cause) for pair, cause in survey.failed.items()]
    found += [Failure(f"Baseline {one} to {other}", cause) for (one, other), cause in never_together(survey).items()]
    unplaced = (name for name in survey.campaign.stations if name not in survey.network.placed_m)
    return found + [Failure(f"Station {name}", unplaced_cause(survey, name)) for name in unplaced]


def never_together(survey: Solved) -> dict[tuple[str, str], str]:
    """The listed baselines for which there was no data."""
    tried = {pair.stations for pair in [*survey.failed, *(each.pair for each in survey.baselines)]}
    cause = (
        "The two stations have too few usable observations in common. Check their files, or remove this pair from "
        "baselines."
    )
    return {stations: cause for stations in survey.campaign.listed or () if stations not in tried}


def finding_text(finding: BlunderFinding) -> str:
    if not finding.is_named:
        return _suspicion_text(finding)
    (link,), (offset_m,) = finding.links, finding.offsets_m
    offset = _enu(offset_m, finding.rows)
    if link.kind == "control":
        return (
            f"The control coordinates of {link.head} differ from the rest of the network by {offset}, so the network "
            "is not tied to them there. If they are held fixed, they are still written as given. Check their digits, "
            "frame and epoch, and that station's antenna height. If they are only that good, set control_sd."
        )
    subject = _subject(link)
    subject = subject[0].upper() + subject[1:]
    if link.kind == "vector":
        return f"{subject} is off by {offset}, and is left out. Look at it with `gnss-huber process`."
    if finding.height_only and isinstance(link.head, Occupation):
        height_m, up_m = link.head.antenna_height_m, offset_m[2]
        return (
            f"{subject} is {abs(up_m):.3f} m too {'high' if up_m > 0 else 'low'}, and its height is left out. Its "
            f"antenna height is {height_m:.3f} m, where {height_m + up_m:.3f} m would fit. Check the field notes, and "
            "give that occupation its antenna_height."
        )
    return (
        f"{subject} is off by {offset}, and is left out{' horizontally' * (not finding.rows[2])}. Check that the "
        "antenna was centred over the right mark, that the mark has not moved, and the warnings of its baselines."
    )


def _suspicion_text(finding: BlunderFinding) -> str:
    causes = [_subject(link) for link in finding.links[:_MOST_SUSPECTS]]
    causes += [f"{len(finding.links) - len(causes)} more that the tables call suspect"] * (
        len(finding.links) > len(causes)
    )
    causes += ["setups that are all far rougher than centring_sd and height_sd say"] * finding.may_be_noise
    direction = "" if finding.rows.all() else " in height" if finding.height_only else " horizontally"
    has_control = any(link.kind == "control" for link in finding.links)
    return (
        f"Something is off by {np.linalg.norm(finding.offsets_m[0]):.3f} m{direction}, but the redundancy is too low "
        f"to tell which: {', or '.join(causes)}. What is suspect is weighted down, and the standard deviations include "
        "the doubt. Check the field notes, or add an occupation or a control station."
        + " If the control is only that good, set control_sd."
        * has_control
    )


def differing_checks(survey: Survey) -> dict[str, str]:
    """By station. A check is held against the tolerance, and with none against 4 σ."""
    adjustment, tolerance_m, texts = survey.adjustment, survey.campaign.settings.tolerance_m, {}
    for name, point in ((name, point) for name, point in survey.network.known.items() if not point.pulls.any()):
        misfit_m = adjustment.misfit_m[name] * point.given
        if tolerance_m:
            fits = np.hypot(*misfit_m[:2]) <= tolerance_m[0] and abs(misfit_m[2]) <= tolerance_m[1]
        else:
            fits = is_noise(misfit_m, adjustment.covariance_m2[name] + np.diag(point.sd_m**2), point.given)
        if not fits:
            texts[name] = (
                f"The network puts the check point {name} {_enu(misfit_m, point.given)} from its known coordinates, "
                f"which is beyond {'the tolerance' if tolerance_m else 'their noise'}. Check those coordinates, the "
                "control's, and the antenna heights."
            )
    return texts


def unchecked_stations(survey: Survey) -> list[str]:
    """Those with a coordinate that is not known and in no loop."""
    seen = {name: point.pulls if point.pulls.any() else point.given for name, point in survey.network.known.items()}
    for link, rows in survey.adjustment.checked.items():
        if link.kind == "setup":
            seen[str(link.tail)] = seen.get(str(link.tail), NOTHING) | rows
    return [name for name in survey.network.placed_m if not seen.get(name, NOTHING).all()]


def _subject(link: Link) -> str:
    if link.baseline:
        return f"the vector {pair_label(link.baseline.pair)}"
    if isinstance(link.head, Occupation):
        return f"the occupation of {link.head.label} ({file_names(link.head)})"
    return f"the control position of {link.head}"


def file_names(occupation: Occupation) -> str:
    files = occupation.files(occupation.first_ns, occupation.last_ns)
    return listing([Path(file.path).name for file in files], most=2)


def _enu(offset_m: Floats, rows: Mask) -> str:
    return listing(
        [f"{size_m:+.3f} m {axis}" for size_m, axis, shown in zip(offset_m, AXES, rows, strict=True) if shown]
    )


def warnings(survey: Survey) -> list[str]:
    network, adjustment = survey.network, survey.adjustment
    found = []
    tried = {end for pair in survey.failed for end in pair.ends}
    if idle := [
        each.label
        for each in survey.occupations
        if each not in network.session and each not in tried and each.station in network.placed_m
    ]:
        found.append(
            f"No baseline uses {listing(idle)}: no other station, or no listed partner, observed with it for long "
            "enough. Check the times in its files."
        )
    if unchecked := unchecked_stations(survey):
        found.append(
            f"Nothing checks {listing(unchecked)}, so a wrong antenna height or mark there would go unseen. "
            "For a check, occupy a station a second time."
        )
    checks = (loop for loop in survey.loops if not loop.independent and not loop.closes(network, adjustment.scale))
    if unclosed := [pair_label(baseline.pair) for loop in checks if (baseline := loop.steps[0][0].baseline)]:
        found.append(
            f"The check {listing(unclosed, most=3)} disagrees with the other vectors of its session, so one of them is "
            "worse than it claims. Find that loop in loops.csv, and look at its baselines with `gnss-huber process`."
        )
    horizontal, _, vertical = adjustment.scale * max(1.0, adjustment.unit_sd or 0.0)
    tests = adjustment.minimal.of_the_rest, adjustment.constrained.of_the_rest
    if any(test.passes is False for test in tests) or (adjustment.findings and max(horizontal, vertical) >= 2):
        remedy = (
            "The observations agree with each other, so check the control, or set control_sd."
            if adjustment.minimal.of_all.passes
            else "If the setups were rough, raise centring_sd and height_sd. If not, look for small blunders."
        )
        found.append(
            "The occupations scatter more than expected, and the standard deviations are widened to match: "
            f"{horizontal:.1f} times horizontally and {vertical:.1f} in height. {remedy}"
        )
    if network.antenna_sd_m:
        names = listing(list(network.antenna_sd_m))
        found.append(
            f"The antennas may differ ({names}) and are not all calibrated, so heights between unlike ones may be "
            f"off by {200 * np.sqrt(2) * max(network.antenna_sd_m.values()):.0f} cm. The standard deviations allow "
            "for that. Name each type with antenna, and get calibrations with `gnss-huber antennas --download`."
        )
    return found


def baseline_warnings(survey: Survey) -> dict[str, list[Pair]]:
    """Each with the baselines that gave it, without those that the network has made moot or says itself."""
    found: dict[str, list[Pair]] = {}
    for each in survey.baselines:
        station, was_a_start = each.base.station, each.record["base"]["source"] != "given"
        for warning in each.record["warnings"]:
            if not (was_a_start and is_about_base_position(warning)) and not is_about_unlike_antennas(warning):
                text = naming_the_base(warning, station, station in survey.campaign.control_m)
                found.setdefault(in_campaign_terms(text), []).append(each.pair)
    return found
