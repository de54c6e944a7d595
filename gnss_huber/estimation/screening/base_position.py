"""Where the base is taken to be, and whether its own code agrees or the two files are exchanged."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import enu_axes
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.screening.repairs import Fault
from gnss_huber.estimation.screening.samples import AT_REST_M, Samples
from gnss_huber.estimation.screening.typing_slips import in_typed_terms
from gnss_huber.model.differencing.base_side import base_markers_m
from gnss_huber.model.differencing.epochs import sampled
from gnss_huber.model.receiver.single_point import SinglePointSolution
from gnss_huber.model.receiver.station import station_at

MAX_HEIGHT_ERROR_M = 12.0  # free of the ionosphere, and with satellites to spare
SPARE_SATELLITES = 3  # beyond the unknowns, for the code to check a height
IMPOSSIBLE_M = 1000.0  # beyond any datum's shift, and it would bend the vector by centimetres
MAX_UNDULATION_M = 110.0  # the farthest that sea level lies from the ellipsoid
HEADER_AT_M = 1.5  # a header that holds a station's own position is this near to it


@dataclass(frozen=True)
class BasePosition:
    xyz_m: Floats  # (3,) of the marker
    source: str  # "given", "header", "code solution", or "moving" for the median of its track
    code_solution_distance_m: float | None  # None where the base sees too few satellites for a solution


def place_base(samples: Samples) -> tuple[BasePosition, list[Finding]]:
    data, epochs, advice = samples.data, samples.solutions["base"].epochs, Finding("give-base-position")
    epochs = epochs[~base_markers_m(data.base, np.zeros(3))[epochs].any(axis=1)]  # of a base that moved, its main stay
    solution = samples.solve(data.base, sampled(epochs), ionosphere_free=True)
    stated_m, own_m, name = data.stated_base_m, solution.median_m, data.base.name
    if own_m is not None:
        offset_enu_m = station_at(data.base, epochs[:1], data.settings.base_height_m, None).offset_enu_m[0]
        own_m = own_m - offset_enu_m @ enu_axes(own_m)
    if data.settings.moving_base and own_m is not None:
        return BasePosition(own_m, "moving", 0.0), []
    if stated_m is None:
        if own_m is None:
            raise GnssHuberError(Finding("base-unplaced", name, advice=advice))
        return BasePosition(own_m, "code solution", 0.0), [Finding("base-from-code", name, advice=advice)]
    given = data.base_xyz_m is not None
    # Freeing the code of the ionosphere trebles its reflections, so the plain solution has a say too.
    plain_m = samples.solutions["base"].median_m
    agrees = plain_m is not None and np.linalg.norm(plain_m - stated_m) < MAX_HEIGHT_ERROR_M
    findings = [] if own_m is None or agrees else _against_code(stated_m, own_m, solution, data)
    sent = any(setup.antenna_xyz_m for setup in data.base.setups)
    findings += [] if given else [Finding("base-from-messages" if sent else "base-from-header", name, advice=advice)]
    distance_m = None if own_m is None else float(np.linalg.norm(stated_m - own_m))
    return BasePosition(stated_m, "given" if given else "header", distance_m), findings


def _against_code(stated_m: Floats, own_m: Floats, solution: SinglePointSolution, data: BaselineData) -> list[Finding]:
    east_m, north_m, up_m = enu_axes(own_m) @ (stated_m - own_m)
    level_m, distance_m = float(np.hypot(east_m, north_m)), float(np.linalg.norm(stated_m - own_m))
    sound = solution.sound
    redundant = np.median(solution.redundancy[sound]) >= SPARE_SATELLITES  # or else its scatter says too little
    sd_m = np.median(solution.sd_3d_m[sound] * solution.scatter[sound].clip(min=0.0 if redundant else 1.0))
    # The ionosphere only ever lifts a code solution.
    height_is_checked = redundant and (solution.two_band_share > 0.7 or up_m > 0)
    if distance_m <= np.hypot(MAX_HEIGHT_ERROR_M if height_is_checked and abs(up_m) > level_m else AT_REST_M, 3 * sd_m):
        return []

    name, given = data.base.name, data.base_xyz_m is not None
    which = Finding("as-given") if given else Finding("as-in-header", name)
    terms = in_typed_terms(stated_m, own_m, data)
    slip, measured = terms.likely_slip() if given else None, terms.values(terms.measured)
    if distance_m > IMPOSSIBLE_M:
        raise GnssHuberError(
            Finding(
                "base-position-impossible",
                name,
                which=which,
                distance_m=distance_m,
                typed=terms.values(terms.typed),
                measured=measured,
                cause=slip or Finding("mistyped", advice=Finding("rover-comes-first")),
                advice=Finding("give-base-position"),
            )
        )
    cause = slip or Finding("check-digits-and-datum")
    if level_m < min(AT_REST_M, abs(up_m)):
        in_feet = slip and Finding("height-in-feet") in slip.figures.get("slips", ())
        cause = Finding("above-sea-level") if abs(up_m) <= MAX_UNDULATION_M and not in_feet else cause
        cause = Finding("wrong-in-height", by_m=abs(up_m), way="high" if up_m > 0 else "low", cause=cause)
    return [Finding("base-position-off", name, which=which, distance_m=distance_m, measured=measured, cause=cause)]


def check_roles(samples: Samples) -> list[Fault]:
    """On a line too short for the code to tell, only the headers can."""
    rover, base, data = samples.solutions["rover"], samples.solutions["base"], samples.data
    if data.base_xyz_m is None or not rover.sound.any() or not base.sound.any():
        return []
    given_m, advice = np.asarray(data.base_xyz_m), Finding("rover-comes-first")
    if np.percentile(np.linalg.norm(rover.position_m[rover.sound] - given_m, axis=1), 80) > AT_REST_M:
        return []
    base_m = np.median(np.linalg.norm(base.position_m[base.sound] - given_m, axis=1))
    if base_m > 3 * AT_REST_M:
        cause = Finding("where-the-rover-stood", data.rover.name, distance_m=base_m, base=data.base.name)
        raise GnssHuberError(Finding("roles-exchanged", data.base.name, cause=cause, advice=advice))
    if data.rover.header_xyz_m is None or data.base.header_xyz_m is None:
        return []
    near_m, far_m = (np.linalg.norm(given_m - each.header_xyz_m) for each in (data.rover, data.base))
    if near_m > HEADER_AT_M or far_m < 2 * near_m + 0.5:
        return []
    cause = Finding("as-in-the-rovers-header", data.rover.name, near_m=near_m, far_m=far_m, base=data.base.name)
    return [Fault(Finding("roles-exchanged", data.base.name, cause=cause, advice=advice))]
