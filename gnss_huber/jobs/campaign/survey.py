"""Everything that a campaign's run found out."""

from dataclasses import dataclass

from gnss_huber.jobs.campaign.network.adjustment import Adjustment
from gnss_huber.jobs.campaign.network.links import Network
from gnss_huber.jobs.campaign.network.loops import Loop
from gnss_huber.jobs.campaign.planning.catalogue import Catalogue
from gnss_huber.jobs.campaign.planning.description import Campaign
from gnss_huber.jobs.campaign.planning.occupations import Occupation
from gnss_huber.jobs.campaign.planning.plan import Pair
from gnss_huber.jobs.campaign.solving import Baseline


@dataclass(frozen=True)
class Solved:
    """Before the adjustment."""

    campaign: Campaign
    catalogue: Catalogue
    occupations: list[Occupation]
    baselines: list[Baseline]
    failed: dict[Pair, str]
    network: Network


@dataclass(frozen=True)
class Survey(Solved):
    loops: list[Loop]
    adjustment: Adjustment
