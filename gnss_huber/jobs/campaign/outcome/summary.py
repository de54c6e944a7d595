"""What campaign.json says."""

from pathlib import Path
from typing import Any

import numpy as np

from gnss_huber.core.version import VERSION
from gnss_huber.jobs.campaign.execution.store import Source, source_of
from gnss_huber.jobs.campaign.network.adjustment import ChiSquare, Stage
from gnss_huber.jobs.campaign.outcome import messages
from gnss_huber.jobs.campaign.planning.catalogue import Failure
from gnss_huber.jobs.campaign.survey import Solved, Survey
from gnss_huber.jobs.campaign.wording import doubts_the_control, in_campaign_terms
from gnss_huber.outputs.formats.text import plain_data
from gnss_huber.outputs.report.words import listing

FORMAT_VERSION = 1  # of campaign.json and the tables

Summary = dict[str, Any]


def summarise(survey: Survey, earlier_failures: list[Failure]) -> Summary:
    campaign, adjustment, baselines = survey.campaign, survey.adjustment, survey.baselines
    grid = campaign.georeferencing.grid
    projection = grid.near(*campaign.first_control_deg) if grid else None
    of_grid = [in_campaign_terms(str(each)) for each in projection.warnings] if projection else []
    warnings = [*messages.warnings(survey), *of_grid]
    flags = [*map(messages.finding_text, adjustment.findings), *messages.differing_checks(survey).values()]
    for warning, pairs in messages.baseline_warnings(survey).items():
        text = f"{listing([messages.pair_label(pair) for pair in pairs], most=2)}: {warning}"
        (flags if doubts_the_control(warning) else warnings).append(text)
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
        "flags": flags,
        "failures": failures(survey, earlier_failures),
        "warnings": warnings,
        **({"grid": projection.summary} if projection else {}),
        "arguments": {"file": str(campaign.path)},
        "inputs": _inputs(survey),
        "settings": campaign.settings.as_keys() | setup_sd_m,
    }
    return plain_data(summary)


def failures(survey: Solved, earlier: list[Failure]) -> list[dict[str, str]]:
    explained = {failure.subject for failure in earlier} - {f"Station {each.station}" for each in survey.occupations}
    later = [each for each in messages.failures(survey) if each.subject not in explained]
    return [{"subject": each.subject, "cause": in_campaign_terms(each.cause)} for each in [*earlier, *later]]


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
        "campaign": [source_of(campaign.path)],
    }
    files = {file: role for role, own in reversed(roles.items()) for file in own}
    return [
        {"path": file.path, "sha256": file.sha256, "role": files[file], "size": _size(Path(file.path))}
        for file in dict.fromkeys(file for own in roles.values() for file in own)
    ]


def _size(path: Path) -> int | None:
    return path.stat().st_size if path.is_file() else None
