"""What campaign.json says."""

from pathlib import Path
from typing import Any

import numpy as np

from gnss_huber.core.findings import Finding
from gnss_huber.core.version import VERSION
from gnss_huber.jobs.campaign.execution.store import Source, source_of
from gnss_huber.jobs.campaign.network.adjustment import ChiSquare, Stage
from gnss_huber.jobs.campaign.outcome import messages
from gnss_huber.jobs.campaign.outcome.messages import Survey
from gnss_huber.jobs.campaign.wording import words
from gnss_huber.outputs.formats.text import plain_data

FORMAT_VERSION = 1  # of campaign.json and the tables

Summary = dict[str, Any]


def summarise(survey: Survey, of_coordinates: Summary, their_warnings: list[Finding]) -> Summary:
    campaign, adjustment, baselines = survey.campaign, survey.adjustment, survey.baselines
    flags = [*messages.moving_stations(survey).values(), *map(messages.blunder_flag, adjustment.blunders)]
    flags += messages.differing_checks(survey).values()
    warnings = [*messages.warnings(survey), *their_warnings]
    for problem, labels in _baseline_warnings(survey).items():
        is_flag = problem.code in messages.OF_THE_CONTROL
        (flags if is_flag else warnings).append(Finding("of-baselines", baselines=labels, problem=problem))
    failures = messages.failures(survey)
    findings = {"flags": flags, "failures": [each.cause for each in failures], "warnings": warnings}
    setup_sd_m = dict(zip(("centring_sd", "height_sd"), campaign.setup_sd_m, strict=True))
    summary = {
        "program": "gnss-huber",
        "version": VERSION,
        "format_version": FORMAT_VERSION,
        "campaign": campaign.path.name,
        "sessions": len(set(survey.network.session.values())),
        "baselines": {
            "solved": sum(not each.reused for each in baselines),
            "reused": sum(each.reused for each in baselines),
            "failed": len(survey.failed) + len(messages.never_together(survey)),
            "independent": len(survey.network.independent),
        },
        "adjustment": {
            "minimally_constrained": _stage(adjustment.minimal),
            "constrained": _stage(adjustment.constrained),
            "redundancy": adjustment.redundancy,
            "scale_horizontal": adjustment.scale[0],
            "scale_up": adjustment.scale[2],
            "unit_sd": adjustment.unit_sd,
        },
        "flags": list(map(words, flags)),
        "failures": [{"subject": each.subject, "cause": words(each.cause)} for each in failures],
        "warnings": list(map(words, warnings)),
        "findings": [{"list": name, **each.as_data()} for name, listed in findings.items() for each in listed],
        **of_coordinates,
        "arguments": {"file": str(campaign.path)},
        "inputs": _inputs(survey),
        "settings": campaign.settings.as_keys() | setup_sd_m,
    }
    return plain_data(summary)


def _baseline_warnings(survey: Survey) -> dict[Finding, list[str]]:
    """Each once, with the baselines that gave it."""
    found: dict[str, tuple[Finding, list[str]]] = {}  # by their words, as unrounded figures differ between baselines
    for baseline in survey.baselines:
        for warning in messages.baseline_warnings(survey, baseline):
            found.setdefault(words(warning), (warning, []))[1].append(baseline.pair.label)
    return dict(found.values())


def _stage(stage: Stage) -> Summary:
    return {
        "held_horizontally": [name for name, rows in stage.held.items() if rows[0]],
        "held_in_height": [name for name, rows in stage.held.items() if rows[2]],
        **_test(stage.of_all),
        "without_blunders": _test(stage.of_the_rest),
    }


def _test(test: ChiSquare) -> Summary:
    horizontal, up = np.sqrt(test.squares / np.where(test.dof > 0, test.dof, np.nan))
    return {
        "chi_square": test.squares.sum(),
        "degrees_of_freedom": int(test.dof.sum()),
        "limit": test.limit,
        "passes": test.passes,
        "unit_sd_horizontal": horizontal,
        "unit_sd_up": up,
    }


def _inputs(survey: Survey) -> list[Summary]:
    catalogue, campaign = survey.catalogue, survey.campaign
    fetched = (Source(*file) for each in survey.baselines for file in each.record["other_inputs"])
    roles = {
        "observations": [file for own in catalogue.observations for file, _ in own],
        "orbits": [*catalogue.orbits, *fetched],
        "antex": catalogue.antex.values(),
        "geoid": [source_of(Path(campaign.settings.geoid))] if campaign.settings.geoid else [],
        "site": [source_of(Path(campaign.settings.site))] if campaign.settings.site else [],
        "campaign": [source_of(campaign.path)],
    }
    files = {file: role for role, own in reversed(roles.items()) for file in own}
    return [
        {"path": file.path, "sha256": file.sha256, "role": files[file], "size": _size(Path(file.path))}
        for file in dict.fromkeys(file for own in roles.values() for file in own)
    ]


def _size(path: Path) -> int | None:
    return path.stat().st_size if path.is_file() else None
