"""The entries of γ besides the ambiguities: static positions, the atmosphere and the offset between bands."""

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass

import numpy as np

from gnss_huber.arrays import Floats, Ints
from gnss_huber.frames import enu_axes
from gnss_huber.model import atmosphere
from gnss_huber.model.grouping import changes
from gnss_huber.model.measurements import Measurements
from gnss_huber.model.occupations import MOVING, Occupations
from gnss_huber.model.station import View
from gnss_huber.times import SECOND_NS

PRIORS = ("position", "ionosphere", "zenith delay", "east gradient", "north gradient", "band offset")
POSITION_PRIOR_M = 1000.0  # only carries the recursion until a static position is determined
LOWER_BANDS_M = 0.21  # longer waves than this are the lower bands, which antennas receive at another height

Term = tuple[Ints, Ints, Floats | float]  # rows, none twice; the column of each; the coefficient of each


@dataclass(frozen=True)
class Lasting:
    """Entries of γ that have a prior, numbered from 0."""

    kind: str
    epoch: Ints  # (m,) the first that observes each
    follows: Floats  # (m,) the prior is on the entry less this multiple of the entry before
    terms: Callable[[], Iterator[Term]]


def lasting_parts(
    measurements: Measurements, view: View, marker_m: Floats, occupations: Occupations, wanted: Container[str]
) -> list[Lasting]:
    """The static positions first, and then the `wanted` kinds in the order of PRIORS."""
    parts = [_static_positions(measurements, view, occupations)]
    if "ionosphere" in wanted:
        parts.append(_ionosphere(measurements, view))
    tilt = view.wet_mapping / np.tan(view.elevation_rad.clip(min=0.05))  # a gradient's mapping, after MacMillan (1995)
    mappings = {
        "zenith delay": view.wet_mapping,
        "east gradient": tilt * np.sin(view.azimuth_rad),
        "north gradient": tilt * np.cos(view.azimuth_rad),
    }
    parts += [_troposphere(kind, measurements, mapping) for kind, mapping in mappings.items() if kind in wanted]
    if "band offset" in wanted:
        parts.append(_band_offset(measurements, view, marker_m))
    return parts


def _static_positions(measurements: Measurements, view: View, occupations: Occupations) -> Lasting:
    def terms() -> Iterator[Term]:
        at = np.flatnonzero((occupations.of_epoch != MOVING)[measurements.epoch])
        point = occupations.of_epoch[measurements.epoch[at]]
        for axis in range(3):
            yield at, 3 * point + axis, view.slope[measurements.rows.sighting[at], axis]

    observed = measurements.epoch[changes(measurements.epoch)]
    resting = observed[occupations.of_epoch[observed] != MOVING]
    first = resting[changes(occupations.of_epoch[resting])]
    return Lasting("position", np.repeat(first, 3), np.zeros(3 * len(first)), terms)


def _ionosphere(measurements: Measurements, view: View) -> Lasting:
    used = np.bincount(measurements.rows.sighting, minlength=len(view.slope)) > 0
    satellite, epoch = measurements.sighting_satellite[used], measurements.sighting_epoch[used]
    knots = atmosphere.place_knots(atmosphere.IONOSPHERE, satellite, epoch, _elapsed_s(measurements))

    def terms() -> Iterator[Term]:
        sample = (np.cumsum(used, dtype=np.int32) - 1)[measurements.rows.sighting]
        gain = (measurements.wavelengths_m(slice(None)) / atmosphere.L1_WAVELENGTH_M) ** 2
        gain *= atmosphere.obliquity(view.elevation_rad[used])[sample]
        gain[measurements.is_phase] *= -1  # it delays the code and advances the phase
        yield from _between_knots(knots, np.arange(len(sample), dtype=np.int32), sample, gain)

    return Lasting("ionosphere", knots.epoch, knots.follows, terms)


def _troposphere(kind: str, measurements: Measurements, mapping: Floats) -> Lasting:
    """Centimetres, so the code does without it."""
    at = np.flatnonzero(measurements.is_phase).astype(np.int32)
    new = changes(measurements.epoch[at])
    epoch = measurements.epoch[at[new]]
    knots = atmosphere.place_knots(atmosphere.TROPOSPHERE, np.zeros_like(epoch), epoch, _elapsed_s(measurements))

    def terms() -> Iterator[Term]:
        yield from _between_knots(knots, at, np.cumsum(new) - 1, mapping[measurements.rows.sighting[at]])

    return Lasting(kind, knots.epoch, knots.follows, terms)


def _band_offset(measurements: Measurements, view: View, marker_m: Floats) -> Lasting:
    """How much higher the lower bands' phase centre lies than the upper band's, rover minus base."""
    at = np.flatnonzero(measurements.is_phase & (measurements.wavelengths_m(slice(None)) > LOWER_BANDS_M))

    def terms() -> Iterator[Term]:
        yield at, np.zeros_like(at), (view.slope @ enu_axes(marker_m[0])[2])[measurements.rows.sighting[at]]

    return Lasting("band offset", measurements.epoch[at[:1]], np.zeros(len(at[:1])), terms)


def _elapsed_s(measurements: Measurements) -> Floats:
    return (measurements.epochs.time_ns - measurements.epochs.time_ns[0]) / SECOND_NS


def _between_knots(knots: atmosphere.Knots, rows: Ints, sample: Ints, gain: Floats) -> Iterator[Term]:
    yield rows, knots.left[sample], gain * (1 - knots.fraction[sample])
    yield rows, knots.left[sample] + 1, gain * knots.fraction[sample]
