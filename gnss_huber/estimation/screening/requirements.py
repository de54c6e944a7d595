"""What the data must have to give any solution, and the errors that say what it lacks."""

import numpy as np

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.signals import SYSTEM_NAMES, SYSTEMS
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.screening.repairs import Fault
from gnss_huber.estimation.screening.samples import Samples
from gnss_huber.model.differencing.epochs import Epochs, sampled
from gnss_huber.physics.orbits import NO_RECORD, TOO_OLD
from gnss_huber.readers.nav_sources import navigation_advice


def require_common_systems(data: BaselineData) -> None:
    if not data.common_systems:
        ends = data.rover, data.base
        held = [Finding("file-systems", each.name, systems=system_names(each.systems)) for each in ends]
        names, chosen = [each.name for each in ends], system_names(data.settings.systems)
        raise GnssHuberError(Finding("no-common-system", files=names, chosen=chosen, held=held))


def require_code(samples: Samples, role: str) -> list[Fault]:
    observations, systems = getattr(samples.data, role), samples.data.common_systems
    if not any(np.isfinite(each.code_m).any() for key, each in observations.signals.items() if key[0] in systems):
        raise GnssHuberError(Finding("no-code", observations.name, observations.time_ns, systems=system_names(systems)))
    return []


def require_orbits(data: BaselineData, epochs: Epochs) -> None:
    seen = [
        100 * SYSTEMS.index(system) + np.unique(series.prn).astype(np.int16)
        for (system, _), series in data.rover.signals.items()
        if system in data.common_systems
    ]
    satellite, time_ns = np.meshgrid(np.unique(np.concatenate([np.zeros(0, np.int16), *seen])), sampled(epochs.time_ns))
    if seen and np.isin(data.orbits.select(satellite.ravel(), time_ns.ravel()), (NO_RECORD, TOO_OLD)).all():
        spans = [
            Finding("span-of", span_ns=each, name=SYSTEM_NAMES[key]) for key, each in data.orbits.coverage().items()
        ]
        spans.insert(0, Finding("span-of", span_ns=epochs.time_ns, name="observations"))
        advice = navigation_advice(int(epochs.time_ns[0]), int(epochs.time_ns[-1]), data.common_systems)
        raise GnssHuberError(Finding("no-orbits", span_ns=epochs.time_ns, spans=spans, advice=advice))


def system_names(systems: str) -> list[str]:
    return [SYSTEM_NAMES[system] for system in systems] or ["none"]
