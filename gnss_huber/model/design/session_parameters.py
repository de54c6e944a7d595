"""Session parameters: the entries of γ besides the ambiguities, such as static positions and the atmosphere."""

from collections.abc import Callable, Container
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.signals import BAND_HZ, CHANNEL_STEP_HZ, LIGHT_M_S
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.by_label import changes, starts
from gnss_huber.model.design import atmosphere
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.differencing.station import View
from gnss_huber.model.occupations import MOVING, Occupations

PRIORS = ("position", "ionosphere", "zenith delay", "east gradient", "north gradient", "band offset", "channel bias")
POSITION_PRIOR_M = 1000.0  # only carries the recursion until a static position is determined
CHANNEL_BIAS_M = 0.03  # for each channel; makers differ by up to 5 cm
LOWER_BANDS_M = 0.21  # longer waves than this are the lower bands, which antennas receive at another height

Term = tuple[Ints, Floats | float]  # for each row a column, or −1 for none, and its coefficient


@dataclass(frozen=True)
class SessionParameters:
    """Entries of γ that have a prior, numbered from 0."""

    kind: str
    epoch: Ints  # (m,) the first that observes each
    follows: Floats  # (m,) the prior is on the entry less this multiple of the entry before
    terms: Callable[
        [Measurements, slice], list[Term]
    ]  # of a run of any of the session's rows, in rising order of column


def session_parameters(
    measurements: Measurements, view: View, marker_m: Floats, occupations: Occupations, wanted: Container[str]
) -> list[SessionParameters]:
    """The static positions first, and then the `wanted` kinds in the order of PRIORS."""
    parts = [_static_positions(measurements, view, occupations)]
    if "ionosphere" in wanted:
        parts.append(_ionosphere(measurements, view))
    parts += [_troposphere(kind, measurements, view) for kind in PRIORS[2:5] if kind in wanted]
    if "band offset" in wanted:
        parts.append(_band_offset(measurements, view, marker_m))
    if "channel bias" in wanted:
        parts.append(_channel_bias(measurements))
    return parts


def _static_positions(measurements: Measurements, view: View, occupations: Occupations) -> SessionParameters:
    def terms(measurements: Measurements, rows: slice) -> list[Term]:
        point, slope = occupations.of_epoch[measurements.epoch[rows]], view.slope[measurements.rows.sighting[rows]]
        return [(np.where(point == MOVING, -1, 3 * point + axis), slope[:, axis]) for axis in range(3)]

    observed = measurements.epoch[changes(measurements.epoch)]
    resting = observed[occupations.of_epoch[observed] != MOVING]
    first = resting[changes(occupations.of_epoch[resting])]
    return SessionParameters(
        "position", np.repeat(first, 3), np.zeros(3 * len(first)), terms if len(first) else lambda *_: []
    )


def _ionosphere(measurements: Measurements, view: View) -> SessionParameters:
    used = measurements.seen(slice(None))
    satellite, epoch = measurements.sighting_satellite[used], measurements.sighting_epoch[used]
    knots = atmosphere.place_knots(atmosphere.IONOSPHERE, satellite, epoch, _elapsed_s(measurements))
    sample, obliquity = np.cumsum(used, dtype=np.int32) - 1, atmosphere.obliquity(view.elevation_rad)

    def terms(measurements: Measurements, rows: slice) -> list[Term]:
        sighting = measurements.rows.sighting[rows]
        gain = (measurements.wavelengths_m(rows) / atmosphere.L1_WAVELENGTH_M) ** 2 * obliquity[sighting]
        gain[measurements.is_phase[rows]] *= -1  # it delays the code and advances the phase
        return _between_knots(knots.left[sample[sighting]], knots.fraction[sample[sighting]], gain)

    return SessionParameters("ionosphere", knots.epoch, knots.follows, terms)


def _troposphere(kind: str, measurements: Measurements, view: View) -> SessionParameters:
    """Centimetres, so the code does without it."""
    observed = np.diff(starts(measurements.epoch[measurements.is_phase], measurements.epochs.count)) > 0
    epoch, sample = np.flatnonzero(observed), np.cumsum(observed) - 1
    knots = atmosphere.place_knots(atmosphere.TROPOSPHERE, np.zeros_like(epoch), epoch, _elapsed_s(measurements))

    def terms(measurements: Measurements, rows: slice) -> list[Term]:
        at = sample[measurements.epoch[rows]]
        left = np.where(measurements.is_phase[rows], knots.left[at], -1)
        sighting = measurements.rows.sighting[rows]
        mapping = view.wet_mapping[sighting]
        if kind != "zenith delay":
            mapping /= np.tan(view.elevation_rad[sighting].clip(min=0.05))
            mapping *= (np.sin if kind == "east gradient" else np.cos)(view.azimuth_rad[sighting])
        return _between_knots(left, knots.fraction[at], mapping)

    return SessionParameters(kind, knots.epoch, knots.follows, terms if len(epoch) else lambda *_: [])


def _band_offset(measurements: Measurements, view: View, marker_m: Floats) -> SessionParameters:
    """How much higher the lower bands' phase centre lies than the upper band's, rover minus base."""
    is_phase, up = np.array([group.is_phase for group in measurements.groups]), enu_axes(marker_m[0])[2]
    lower = is_phase & (np.nan_to_num(measurements.wavelength_m).max(axis=1) > LOWER_BANDS_M)  # by group
    first = _first_epoch(measurements, lower[measurements.rows.group])

    def terms(measurements: Measurements, rows: slice) -> list[Term]:
        return [
            (
                np.where(lower[measurements.rows.group[rows]], 0, -1),
                view.slope.take(measurements.rows.sighting[rows], 0) @ up,
            )
        ]

    return SessionParameters("band offset", first, np.zeros(len(first)), terms)


def _channel_bias(measurements: Measurements) -> SessionParameters:
    """The delay of GLONASS phase between unlike receivers, which grows in step with the channel on both bands.

    Wanninger (2012), Journal of Geodesy 86, 139–148. Float ambiguities absorb it, and integers cannot.
    """
    channel = np.zeros(measurements.wavelength_m.shape)
    for index, group in enumerate(measurements.groups):
        if group.is_phase and (step_hz := CHANNEL_STEP_HZ.get((group.system, group.band))):
            channel[index] = np.rint(
                (LIGHT_M_S / measurements.wavelength_m[index] - BAND_HZ["R"][group.band]) / step_hz
            )

    def terms(measurements: Measurements, rows: slice) -> list[Term]:
        own = channel.ravel()[measurements.series(rows)]
        return [(np.where(own != 0, 0, -1), own)]

    first = _first_epoch(measurements, (channel != 0).ravel()[measurements.series(slice(None))])
    return SessionParameters("channel bias", first, np.zeros(len(first)), terms)


def _first_epoch(measurements: Measurements, rows: Mask) -> Ints:
    """(1,) of these rows, or (0,) if there are none."""
    return measurements.epoch[[np.argmax(rows)] if rows.any() else []]


def _elapsed_s(measurements: Measurements) -> Floats:
    return (measurements.epochs.time_ns - measurements.epochs.time_ns[0]) / SECOND_NS


def _between_knots(left: Ints, fraction: Floats, gain: Floats) -> list[Term]:
    return [(left, gain * (1 - fraction)), (np.where(left < 0, -1, left + 1), gain * fraction)]
