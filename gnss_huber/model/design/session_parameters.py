"""Session parameters: the entries of γ besides the ambiguities, such as static positions and the atmosphere."""

from collections.abc import Callable, Container
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.signals import BAND_HZ, CHANNEL_STEP_HZ, LIGHT_M_S
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.by_label import changes
from gnss_huber.model.design.delays import DELAYS, KNOT_CORRELATION
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.occupations import MOVING, Occupations
from gnss_huber.model.receiver.station import View

PRIORS = ("position", *DELAYS, "band offset", "channel bias")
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
    parts += [_delay(kind, measurements, view) for kind in DELAYS if kind in wanted]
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


def _delay(kind: str, measurements: Measurements, view: View) -> SessionParameters:
    delay, mapping = DELAYS[kind], DELAYS[kind].mapping(view)
    used = measurements.seen(slice(None) if delay.dispersive else measurements.is_phase)
    series = measurements.sighting_satellite[used] * delay.by_satellite
    knots = _place_knots(delay.spacing_s, series, measurements.sighting_epoch[used], _elapsed_s(measurements))
    left_of_sighting, fractions = np.full(len(used), -1, np.int32), knots.fraction
    left_of_sighting[used] = knots.left

    def terms(measurements: Measurements, rows: slice) -> list[Term]:
        sighting, is_phase = measurements.rows.sighting[rows], measurements.is_phase[rows]
        left, gain = left_of_sighting[sighting], mapping[sighting]
        if delay.dispersive:
            gain = gain * delay.on_signals(is_phase, measurements.wavelengths_m(rows))
        else:
            left = np.where(is_phase, left, -1)
        if np.isinf(delay.spacing_s):
            return [(left, gain)]
        fraction = fractions[measurements.epoch[rows]]
        return [(left, gain * (1 - fraction)), (np.where(left < 0, -1, left + 1), gain * fraction)]

    return SessionParameters(kind, knots.epoch, knots.follows, terms if used.any() else lambda *_: [])


@dataclass(frozen=True)
class _Knots:
    left: Ints  # (n,) the knot before each sample; the one after it is the next
    fraction: Floats  # (K,) float32, of the way to that next knot
    follows: Floats  # (m,) each knot's correlation with the knot before it; 0 where a series begins
    epoch: Ints  # (m,) the first that observes each knot


def _place_knots(usual_spacing_s: float, series: Ints, epoch: Ints, time_s: Floats) -> _Knots:
    """Knots around the samples of several series. Samples are sorted by `epoch`, and `time_s` (K,) starts at 0."""
    if np.isinf(usual_spacing_s):
        return _Knots(np.zeros_like(epoch), np.zeros(0), np.zeros(len(epoch[:1])), epoch[:1])
    spans = max(1, round(time_s[-1] / usual_spacing_s))
    spacing_s = max(time_s[-1] / spans, usual_spacing_s / 2) * (1 + 1e-9)
    interval, fraction = np.divmod(time_s / spacing_s, 1.0)
    key = series.astype(np.int64) * (spans + 2) + interval.astype(np.int64)[epoch]
    seen, first = np.unique(key, return_index=True)
    keys = np.union1d(seen, seen + 1)
    born = np.full(len(keys), len(time_s))
    for side in (0, 1):
        np.minimum.at(born, np.searchsorted(keys, seen + side), epoch[first])
    begins = changes(keys - np.arange(len(keys)))
    follows = np.where(begins, 0.0, KNOT_CORRELATION ** (spacing_s / usual_spacing_s))
    return _Knots(np.searchsorted(keys, key).astype(np.int32), fraction.astype(np.float32), follows, born)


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
