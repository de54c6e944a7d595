"""Everything that a campaign's run found out."""

from dataclasses import dataclass

from gnss_huber.campaign.adjustment import Adjustment
from gnss_huber.campaign.catalogue import Catalogue
from gnss_huber.campaign.description import Campaign
from gnss_huber.campaign.loops import Loop
from gnss_huber.campaign.network import Network
from gnss_huber.campaign.occupations import Occupation
from gnss_huber.campaign.plan import Pair
from gnss_huber.campaign.solving import Baseline


@dataclass(frozen=True)
class Survey:
    campaign: Campaign
    catalogue: Catalogue
    occupations: list[Occupation]
    baselines: list[Baseline]
    failed: dict[Pair, str]
    network: Network
    loops: list[Loop]
    adjustment: Adjustment
