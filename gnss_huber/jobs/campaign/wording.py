"""A single job's findings, in the terms of a campaign file."""

from collections.abc import Iterator
from contextlib import contextmanager

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.wording import ConfigWording, Wording, templates

# The key of a campaign file that takes the place of each setting of one baseline's two ends
INSTEAD = {"base_xyz": "xyz_m", "base_llh": "llh", "base_grid": "grid"} | {
    f"{role}_{setting}": key
    for role in ("rover", "base")
    for setting, key in (("height", "antenna_height"), ("slant", "antenna_slant"), ("antenna", "antenna"))
}


class CampaignWording(ConfigWording):
    def setting(self, key: str, value: str) -> str:
        if key in ("output", "jobs", "scheduler"):  # the command's own flags
            return Wording().setting(key, value)
        return super().setting(INSTEAD.get(key, key), value)

    def template(self, finding: Finding) -> str:
        return templates().get(f"campaign:{finding.code}", super().template(finding))


words = CampaignWording().words


@contextmanager
def in_campaign_terms() -> Iterator[None]:
    try:
        yield
    except GnssHuberError as error:
        error.words = words
        raise


def naming_the_base(finding: Finding, station: str, is_control: bool) -> Finding:
    """A job knows only that it was given a base position, and not whose or whence."""
    if finding.figures.get("which") != Finding("as-given"):
        return finding
    which = Finding("as-control" if is_control else "as-carried", station=station)
    return finding.with_figures(which=which)
