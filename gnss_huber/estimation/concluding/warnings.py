"""Why the data gave less than it might have."""

import numpy as np

from gnss_huber.core.findings import Finding
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEM_NAMES, SYSTEMS, satellite_name
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.concluding.status import Positions
from gnss_huber.estimation.preparing.stage import NO_ORBIT, NOTABLE_SHARE, Modelled
from gnss_huber.model.differencing.epochs import NO_BASE, OUTSIDE_SPAN, THINNED, Epochs, sampled
from gnss_huber.model.differencing.exclusions import count_rows
from gnss_huber.model.epoch_fit import sd_3d_m
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.occupations import MOVING
from gnss_huber.model.receiver.sky import sky_of
from gnss_huber.physics.orbits import NO_RECORD, TOO_OLD
from gnss_huber.readers.nav_sources import navigation_advice

NOTABLE_EPOCHS = 0.01  # of those that were due
STALE_ORBITS_S = 2 * 3600  # half of the time that a GPS record is fitted for
ORBIT_SENSITIVE_LENGTH_M = 5000.0  # on a shorter line, even 20 m of orbit are under 5 mm


def input_warnings(data: BaselineData, modelled: Modelled) -> list[Finding]:
    model, epochs, receivers = modelled.problem.model, modelled.problem.measurements.epochs, modelled.stations.receivers
    findings = _system_warnings(data, modelled)
    moving = model.occupations.of_epoch[model.epoch] == MOVING
    if model.occupations.count == 1 and moving[-1] and not data.settings.points:
        span_ns = epochs.time_ns[model.epoch[np.flatnonzero(~moving)[-1] + 1 :]]
        advice, counts = Finding("use-kinematic"), {"resting": (~moving).sum(), "count": len(moving)}
        findings.append(Finding("marked-as-moving", data.rover.name, span_ns, advice=advice, **counts))
    setups = [data.base.setups[index] for index in np.unique(receivers.base.setup[epochs.before])]
    setups = [setup for setup in setups if setup.antenna_xyz_m is None]  # the others stand where their messages say
    if (sd_m := receivers.base_track.sd_m) is not None:
        findings.append(Finding("base-in-motion", data.base.name, sd_m=np.nanmedian(sd_m)))
    elif len({setup.marker for setup in setups}) > 1 or any(setup.new_site for setup in setups[1:]):
        findings.append(Finding("base-has-sites", data.base.name, epochs.time_ns, advice=Finding("rover-comes-first")))
    length_m = np.median(np.linalg.norm(model.marker_m - receivers.base_track.marker_m, axis=1))
    if receivers.orbit_age_s > STALE_ORBITS_S and length_m > ORBIT_SENSITIVE_LENGTH_M:
        findings.append(Finding("orbits-stale", span_ns=epochs.time_ns, age_h=receivers.orbit_age_s / 3600))
    return findings


def _system_warnings(data: BaselineData, modelled: Modelled) -> list[Finding]:
    """For a system that both receivers track or that was asked for by name, and that gave little or nothing."""
    measurements, excluded = modelled.problem.measurements, modelled.stations.receivers.rover_exclusions
    time_ns, counts = measurements.epochs.time_ns, count_rows(measurements, slice(None), "")
    findings, orbitless = [], ""
    for system in data.settings.systems:
        lacking = [each.name for each in (data.rover, data.base) if system not in each.systems]
        reasons = {why: count for why, count in excluded.reasons(system).items() if why not in (OUTSIDE_SPAN, THINNED)}
        used, name = counts[system, ""], SYSTEM_NAMES[system]
        if lacking:
            if len(data.settings.systems) < len(SYSTEMS):
                findings.append(Finding("system-absent", lacking[0], system=name, files=lacking))
        elif sum(reasons.get(reason, 0) for reason in NO_ORBIT) > NOTABLE_SHARE * (used + sum(reasons.values())):
            orbitless += system
        elif not used and reasons:
            findings.append(Finding("system-unused", span_ns=time_ns, system=name, reason=next(iter(reasons))))
    if orbitless:
        lost = sum(excluded.reasons(orbitless).get(reason, 0) for reason in NO_ORBIT)
        finding = Finding(
            "orbits-missing",
            data.rover.name,
            time_ns,
            lost=lost,
            read=excluded.read,
            share=lost / excluded.read,
            satellites=_orbitless_satellites(data, measurements.epochs, orbitless),
            used=len(np.unique(measurements.satellite)),
            advice=navigation_advice(int(time_ns[0]), int(time_ns[-1]), orbitless),
        )
        findings.append(finding)
    return findings


def _orbitless_satellites(data: BaselineData, epochs: Epochs, systems: str) -> list[str | Finding]:
    names: list[str | Finding] = []
    for system in systems:
        wanted = np.arange(SATELLITE_LIMIT) // 100 == SYSTEMS.index(system)
        sky, others = sky_of(data.rover, sampled(epochs.rover), data.orbits, wanted)
        lacking = np.unique(others.satellite[np.isin(others.record, (NO_RECORD, TOO_OLD))]).tolist()
        whole = Finding("whole-system", system=SYSTEM_NAMES[system])
        names.append(" ".join(map(satellite_name, lacking)) if len(sky.epoch) else whole)
    return names


def epoch_warnings(problem: Linearised, positions: Positions, base_name: str) -> list[Finding]:
    epochs, solved = problem.measurements.epochs, np.zeros(problem.measurements.epochs.count, dtype=bool)
    solved[problem.model.epoch] = True
    due, time_ns = epochs.count + len(epochs.left_out[NO_BASE]), epochs.time_ns
    unshared = epochs.served & ~solved
    findings = [
        Finding("epochs-without-base", base_name, count=due - solved.sum() - unshared.sum(), due=due),
        Finding("epochs-without-satellites", span_ns=time_ns[unshared], count=unshared.sum(), due=due),
    ]
    for code, status in (("epochs-from-code", "code"), ("epochs-bridged", "bridged")):
        if (blocks := positions.status == status).any():
            usual_m, worst_m = np.percentile(sd_3d_m(positions.covariance_m2[blocks]), [50, 100])
            span_ns = time_ns[solved][blocks]
            findings.append(
                Finding(code, span_ns=span_ns, count=blocks.sum(), due=due, usual_m=usual_m, worst_m=worst_m)
            )
    return [finding for finding in findings if finding.figures["count"] > NOTABLE_EPOCHS * due]
