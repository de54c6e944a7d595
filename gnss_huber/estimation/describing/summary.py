"""What summary.json says of a baseline."""

import math
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.frames import enu_axes, geodetic
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SYSTEMS, satellite_name
from gnss_huber.core.solution import Table
from gnss_huber.core.times import to_datetime
from gnss_huber.estimation.concluding.stage import Estimate
from gnss_huber.estimation.concluding.status import Positions
from gnss_huber.estimation.describing.motion import doppler_flags
from gnss_huber.estimation.describing.tables import AXES, first_blocks, row_of_block
from gnss_huber.estimation.preparing.stage import Modelled, Stations
from gnss_huber.estimation.screening.base_position import BasePosition
from gnss_huber.estimation.screening.stage import Screened
from gnss_huber.model.differencing.epochs import NO_BASE, usual_interval_s
from gnss_huber.model.differencing.exclusions import NO_PARTNER, base_values_used, count_rows
from gnss_huber.model.differencing.pairing import Receivers
from gnss_huber.model.linearise import TOO_FEW, Linearised
from gnss_huber.model.motion.doppler import DOPPLER_SD_M_S, Doppler
from gnss_huber.model.receiver.station import Station
from gnss_huber.model.stochastic.residuals import Residuals
from gnss_huber.physics.antennas import phase_centre_height_m

Summary = dict[str, Any]


def summarise(screened: Screened, modelled: Modelled, estimate: Estimate, positions: Table) -> Summary:
    rover, base, settings = screened.data.rover, screened.data.base, screened.data.settings
    problem, receivers = modelled.problem, modelled.stations.receivers
    doppler = modelled.stations.odometry.doppler if modelled.stations.odometry else None
    fit, blocks = estimate.residuals, estimate.positions
    first_at_base = problem.measurements.epochs.before[0]
    return {
        "mode": settings.mode,
        "loss": settings.loss,
        "forward": settings.forward,
        "base": _receiver(base, receivers.base, first_at_base, settings.base_height_m) | _base(screened.base),
        "rover": _receiver(rover, receivers.rover, 0, settings.rover_height_m),
        **_epochs(problem, blocks, len(rover.time_ns), receivers.time_ns),
        **_measurements(problem, fit, doppler, receivers),
        **_precision(positions),
        **_noise(problem, fit, doppler),
        "uncalibrated_height_sd_m": modelled.stations.antennas.height_sd_m,
        "orbits": {"precise_share": receivers.precise_share},
        "solver": estimate.solver,
        "vectors": _vectors(problem, fit, blocks, modelled.stations, positions["pdop"]),
        **({"fixing": estimate.fixing} if estimate.fixing else {}),
        "repairs": [{"check": each.code, **each.as_data(), "text": str(each)} for each in screened.repairs],
    }


def _receiver(observations: Observations, station: Station, at: int, given_height_m: float | None) -> Summary:
    """As the receiver stood at the station's epoch `at`."""
    setup = observations.setups[station.setup[at]]
    return {
        "marker": setup.marker,
        "receiver": observations.receiver,
        "antenna": setup.antenna.strip(),
        "antenna_height_m": float(station.offset_enu_m[at, 2]),
        "antenna_height_source": "given"
        if given_height_m is not None
        else setup.height_source
        if setup.height_known
        else "assumed",
        "passed_over": observations.passed_over,
        "calibrated": station.antennas[station.setup[at]] is not None,
        "antenna_offset_enu_m": station.offset_enu_m[at].tolist(),
        "phase_centre_height_m": phase_centre_height_m(station.antennas[station.setup[at]]),
    }


def _base(position: BasePosition) -> Summary:
    return {
        "xyz_m": position.xyz_m.tolist(),
        **dict(zip(("lat_deg", "lon_deg", "height_m"), map(float, geodetic(position.xyz_m)), strict=True)),
        "source": position.source,
        "code_solution_distance_m": position.code_solution_distance_m,
    }


def _epochs(problem: Linearised, blocks: Positions, read: int, time_ns: Ints) -> Summary:
    epochs, solved = problem.measurements.epochs, problem.model.epoch
    dropped = {reason: len(left_out) for reason, left_out in epochs.left_out.items()}
    unserved = int((~epochs.served).sum() - (~epochs.served[solved]).sum())
    dropped[NO_BASE], dropped[TOO_FEW] = dropped[NO_BASE] + unserved, epochs.count - len(solved) - unserved
    return {
        "span": {**_span(time_ns[solved]), "interval_s": round(usual_interval_s(epochs.time_ns), 3)},
        "epochs": {
            "read": read,
            "solved": len(solved),
            **{status: int((blocks.status == status).sum()) for status in ("fixed", "float", "code", "bridged")},
            "dropped": {reason: count for reason, count in dropped.items() if count},
        },
    }


def _measurements(problem: Linearised, fit: Residuals, doppler: Doppler | None, receivers: Receivers) -> Summary:
    measurements = problem.measurements
    rover, base, used = receivers.rover_exclusions, receivers.base_exclusions, len(measurements.epoch)
    base_used = min(max(base_values_used(measurements) - receivers.base_filled, 0), base.read - base.dropped.total())
    shown, flagged = doppler_flags(problem, doppler) if doppler else np.zeros((2, 0), dtype=bool)
    by_system = count_rows(measurements, slice(None), "")
    unpaired = base.read - base.dropped.total() - base_used
    return {
        "systems": "".join(system for system in SYSTEMS if by_system[system, ""]),
        "measurements": {
            "rover": {"read": rover.read, "used": used, "dropped": rover.reasons()},
            "base": {
                "read": base.read,
                "used": base_used,
                "interpolated": receivers.base_filled,
                "dropped": base.reasons() | ({NO_PARTNER: unpaired} if unpaired else {}),
            },
            "differences": used,
            "doppler": int(shown.sum()),
            "outliers": int(fit.outlier.sum() + flagged.sum()),
        },
    }


def _precision(positions: Table) -> Summary:
    length_m = np.linalg.norm([positions[f"{axis}_m"] for axis in AXES], axis=0)
    return {
        "baseline_length_m": float(np.median(length_m)),
        "precision": {f"{axis}_m": float(np.median(positions[f"sd_{axis}_m"])) for axis in AXES},
    }


def _noise(problem: Linearised, fit: Residuals, doppler: Doppler | None) -> Summary:
    measurements, noise = problem.measurements, fit.weights.noise
    counts = np.bincount(measurements.rows.group, minlength=len(measurements.groups))
    is_phase = np.array([group.is_phase for group in measurements.groups])
    correlation_time_s = noise.correlation_factor * usual_interval_s(measurements.epochs.time_ns)
    kinds = {"code": ~is_phase & (counts > 0), "phase": is_phase & (counts > 0)}
    return {
        "noise": [
            {
                "system": group.system,
                "signal": group.signal,
                "kind": group.kind,
                "satellites": [f"{group.system}{prn:02}" for prn in group.prns],
                "measurements": count,
                "sd_m": sd_m,
            }
            for group, count, sd_m in zip(measurements.groups, counts.tolist(), noise.sd_m.tolist(), strict=True)
            if count
        ]
        + (_doppler_noise(problem, doppler) if doppler else []),
        "correlation_time_s": {
            kind: float(np.median(correlation_time_s[groups])) if groups.any() else None
            for kind, groups in kinds.items()
        },
        "atmosphere": {
            "ionosphere_sd_m": noise.priors_m.get("ionosphere", 0.0),
            "zenith_delay_sd_m": math.hypot(
                noise.priors_m.get("mean zenith delay", 0.0), noise.priors_m.get("zenith delay", 0.0)
            ),
        },
    }


def _doppler_noise(problem: Linearised, doppler: Doppler) -> list[Summary]:
    satellite, shown = problem.measurements.sighting_satellite[doppler.sighting], doppler_flags(problem, doppler)[0]
    return [
        {
            "system": system,
            "signal": code,
            "kind": "doppler",
            "satellites": [satellite_name(number) for number in np.unique(satellite[own]).tolist()],
            "measurements": int(own.sum()),
            "sd_m": float(DOPPLER_SD_M_S * doppler.fit.level[key]),
        }
        for key, (system, code) in enumerate(doppler.keys)
        if (own := shown & (doppler.key == key)).any()
    ]


def _phase_rms_m(problem: Linearised, fit: Residuals) -> list[float | None]:
    """For each occupation, of the phase residuals that are not flagged."""
    occupations, sound = problem.model.occupations, problem.measurements.is_phase & ~fit.outlier
    if not occupations.count:
        return []
    place, squares_m2 = occupations.of_epoch[problem.measurements.epoch[sound]] + 1, fit.residual_m[sound] ** 2
    rows, total_m2 = (np.bincount(place, each, occupations.count + 1)[1:] for each in (None, squares_m2))
    return [float(np.sqrt(sum_m2 / count)) if count else None for sum_m2, count in zip(total_m2, rows, strict=True)]


def _vectors(problem: Linearised, fit: Residuals, blocks: Positions, stations: Stations, pdop: Floats) -> list[Summary]:
    """One for each occupation."""
    model, row, vectors = problem.model, row_of_block(problem), []
    rover, time_ns = stations.receivers.rover, stations.receivers.time_ns
    base_m = stations.receivers.base_track.marker_m[0]
    rms_m = _phase_rms_m(problem, fit)
    for point, (name, block) in enumerate(zip(model.occupations.names, first_blocks(problem), strict=False)):
        vector_m, covariance_m2 = blocks.xyz_m[block] - base_m, blocks.covariance_m2[block]
        length_m, (east_m, north_m, _) = float(np.linalg.norm(vector_m)), enu_axes(base_m) @ vector_m
        along = vector_m / max(length_m, 1e-9)
        vectors.append(
            {
                "point": name,
                **_span(time_ns[model.epoch[row == point]]),
                "epochs": int((row == point).sum()),
                "antenna_height_m": float(rover.offset_enu_m[model.epoch[block], 2]),
                "status": str(blocks.status[block]),
                "vector_xyz_m": vector_m.tolist(),
                "covariance_xyz_m2": ((covariance_m2 + covariance_m2.T) / 2).tolist(),
                "length_m": length_m,
                "sd_length_m": float(np.sqrt(along @ covariance_m2 @ along)),
                "azimuth_deg": float(np.degrees(np.arctan2(east_m, north_m)) % 360),
                "pdop": float(pdop[point]) if np.isfinite(pdop[point]) else None,
                "rms_m": rms_m[point],
                "moved_m": next((move.distance_m for move in stations.moves if move.point == point), None),
            }
        )
    return vectors


def _span(time_ns: Ints) -> Summary:
    first, last = np.datetime_as_string(to_datetime(time_ns[[0, -1]] + 500_000), unit="ms").tolist()
    return {"start_gpst": first, "end_gpst": last}
