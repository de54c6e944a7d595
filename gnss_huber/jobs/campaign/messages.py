"""What a campaign's user must be told, as sentences."""

from pathlib import Path

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.times import time_text
from gnss_huber.jobs.campaign.network.adjustment import Finding
from gnss_huber.jobs.campaign.network.links import Link
from gnss_huber.jobs.campaign.planning.catalogue import Failure
from gnss_huber.jobs.campaign.planning.occupations import Occupation
from gnss_huber.jobs.campaign.planning.plan import Pair
from gnss_huber.jobs.campaign.survey import Survey
from gnss_huber.jobs.campaign.wording import in_campaign_terms, is_about_base_position
from gnss_huber.outputs.report.words import listing

_NOTABLE_SCALE = 2.0


def pair_label(pair: Pair) -> str:
    return f"{pair.one.station} to {pair.other.station} from {time_text(pair.first_ns)}"


def unplaced_cause(survey: Survey, station: str) -> str:
    """Why a station has no part in the adjustment."""
    own = [each for each in survey.occupations if each.station == station]
    partners = {name for each in survey.baselines if station in each.pair.stations for name in each.pair.stations}
    if not own:
        return "It has no usable observations. Check its obs, start and end."
    if partners:
        return (
            f"It has no path to control: its vectors reach {listing(sorted(partners - {station}))}, and no chain of "
            "them reaches a control station. Give one of these stations its xyz_m, or add a session that joins them "
            "to the others."
        )
    if any(station in pair.stations for pair in survey.failed):
        return "It has no path to control, because its baselines failed. See their causes."
    remedy = "Add a station that observed then" if not survey.campaign.listed else "List a baseline to one that did"
    return (
        f"It has no path to control: it observed from {time_text(own[0].first_ns)} to {time_text(own[-1].last_ns)}, "
        f"and has no baseline to a station that observed with it for long enough. {remedy}."
    )


def failures(survey: Survey) -> list[Failure]:
    found = [Failure(f"Baseline {pair_label(pair)}", cause) for pair, cause in survey.failed.items()]
    found += [Failure(f"Baseline {one} to {other}", cause) for (one, other), cause in never_together(survey).items()]
    unplaced = (name for name in survey.campaign.stations if name not in survey.network.placed_m)
    return found + [Failure(f"Station {name}", unplaced_cause(survey, name)) for name in unplaced]


def never_together(survey: Survey) -> dict[tuple[str, str], str]:
    """The listed baselines for which there was no data."""
    tried = {pair.stations for pair in [*survey.failed, *(each.pair for each in survey.baselines)]}
    cause = (
        "The two stations have too few usable observations in common. Check their files, or remove this pair from "
        "baselines."
    )
    return {stations: cause for stations in survey.campaign.listed or () if stations not in tried}


def finding_text(finding: Finding) -> str:
    if len(finding.links) > 1:
        subjects = ", or ".join(_subject(link) for link in finding.links)
        size_m = np.linalg.norm(finding.offsets_m[0])
        return (
            f"Something is off by {size_m:.3f} m{' in height' * finding.height_only}, but the redundancy is too low to "
            f"tell which: {subjects}. They are all weighted down, and the standard deviations include the doubt. "
            "Check them against the field notes, or add an occupation or a control station."
        )
    (link,), (offset_m,) = finding.links, finding.offsets_m
    if link.kind == "control":
        return (
            f"The control coordinates of {link.head} differ from the rest of the network by {_enu(offset_m)}. They are "
            "written as given, but the network is not tied to them there. Check their digits, frame and epoch, and "
            "that station's antenna height."
        )
    subject = _subject(link)
    subject = subject[0].upper() + subject[1:]
    if link.kind == "vector":
        return f"{subject} is off by {_enu(offset_m)}, and is left out. Look at it with `gnss-huber process`."
    if finding.height_only and isinstance(link.head, Occupation):
        height_m, up_m = link.head.antenna_height_m, offset_m[2]
        return (
            f"{subject} is {abs(up_m):.3f} m too {'high' if up_m > 0 else 'low'}, and its height is left out. Its "
            f"antenna height is {height_m:.3f} m, where {height_m + up_m:.3f} m would fit. Check the field notes, and "
            "give that occupation its antenna_height."
        )
    return (
        f"{subject} is off by {_enu(offset_m)}, and is left out. Check that the antenna was centred over the right "
        "mark, that the mark has not moved, and the warnings of its baselines."
    )


def _subject(link: Link) -> str:
    if link.baseline:
        return f"the vector {pair_label(link.baseline.pair)}"
    if isinstance(link.head, Occupation):
        return f"the occupation of {link.head.label} ({file_names(link.head)})"
    return f"the control position of {link.head}"


def file_names(occupation: Occupation) -> str:
    files = occupation.files(occupation.first_ns, occupation.last_ns)
    return listing([Path(file.path).name for file in files], most=2)


def _enu(offset_m: Floats) -> str:
    return "{:+.3f} m east, {:+.3f} m north and {:+.3f} m up".format(*offset_m)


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
    checked = {link.tail for link in adjustment.checked if link.kind == "setup"}
    if unchecked := [name for name in network.placed_m if name not in checked | survey.campaign.control_m.keys()]:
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
    if max(horizontal, vertical) >= _NOTABLE_SCALE:
        found.append(
            f"The occupations scatter more than expected, and the standard deviations are widened to match: "
            f"{horizontal:.1f} times horizontally and {vertical:.1f} in height. If the setups were rough, raise "
            "centring_sd and height_sd."
        )
    if network.antenna_sd_m:
        names = listing([name or "unnamed" for name in network.antenna_sd_m])
        found.append(
            f"The antennas differ ({names}) and are not all calibrated, so heights between unlike ones may be off by "
            f"{200 * np.sqrt(2) * max(network.antenna_sd_m.values()):.0f} cm. The standard deviations allow for that. "
            "Set antex to a file that has them all, such as the IGS's igs20.atx."
        )
    return found


def baseline_warnings(survey: Survey) -> dict[str, list[Pair]]:
    """Each with the baselines that gave it, without those that the network has made moot or says itself."""
    found: dict[str, list[Pair]] = {}
    for each in survey.baselines:
        carried = each.base.station not in survey.campaign.control_m
        for warning in each.record["warnings"]:
            if not (carried and is_about_base_position(warning)) and not warning.startswith("The antennas differ"):
                found.setdefault(in_campaign_terms(warning), []).append(each.pair)
    return found
