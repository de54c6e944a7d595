"""What a receiver measures: geometry, clocks, air, antenna, noise and ambiguities, added up for each signal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints, grouped
from gnss_huber.core.frames import enu_axes, geodetic
from gnss_huber.core.observations import LLI_LOST_LOCK, Observations, SignalSeries
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.signals import BAND_HZ, LIGHT_M_S, SYSTEMS, frequency_hz
from gnss_huber.core.times import SECOND_NS
from gnss_huber.jobs.simulate import motion
from gnss_huber.jobs.simulate.constellation import CHANNELS, satellites, true_orbits
from gnss_huber.jobs.simulate.environment import canopy, extra_wet_m, gauss_markov, ionosphere_l1_m, street
from gnss_huber.jobs.simulate.faults import WHERE, SatelliteSeries, plant
from gnss_huber.jobs.simulate.scenario import SIGNALS, Receiver, Scenario
from gnss_huber.physics.antennas import range_correction_m
from gnss_huber.physics.orbits import Orbits, sight
from gnss_huber.physics.tides import solid_tide_m
from gnss_huber.physics.troposphere import mapping, zenith_delays_m

_HORIZON_RAD = np.radians(7.0)
_RATE_SPAN_S = 0.02  # each side of a central difference
_REFLECTION_DB = 10.0
ARC = np.dtype([*WHERE, ("last_ns", "i8"), ("cycles", "i8")])  # a run of phases with one ambiguity


@dataclass(frozen=True)
class Truth:
    time_ns: Ints  # (K,) the receiver's time tags
    xyz_m: Floats  # (K, 3) the marker, free of tides, at the instant of each measurement
    clock_s: Floats  # (K,) the tag minus GPS time
    outliers: NDArray[np.void]  # of OUTLIER, by time
    slips: NDArray[np.void]  # of SLIP, by time; no loss-of-lock flag betrays them
    arcs: NDArray[np.void]  # of ARC, by time
    events: NDArray[np.void]  # of EVENT: the antenna and the camera at each photo

    def ambiguity_cycles(self, satellite: int, signal: str, time_ns: int) -> int:
        """The whole cycles in this receiver's phase. Differences of four of them are the double-difference ones."""
        arcs = self.arcs[(self.arcs["satellite"] == satellite) & (self.arcs["signal"] == signal)]
        return int(arcs["cycles"][(arcs["time_ns"] <= time_ns) & (time_ns <= arcs["last_ns"])].item())


@dataclass(frozen=True)
class _Site:
    """A receiver at each of its K epochs."""

    time_ns: Ints
    time_s: Floats
    clock_s: Floats
    antenna_m: Floats  # (K, 3) with the tide
    velocity_m_s: Floats  # (K, 3)
    axes: Floats  # (3, 3)
    lat_deg: float
    height_m: Floats
    dry_m: Floats
    wet_m: Floats


@dataclass(frozen=True)
class _Path:
    """The way from one satellite, at the epochs when it is tracked."""

    satellite: int
    epoch: Ints
    azimuth_rad: Floats
    elevation_rad: Floats
    range_m: Floats  # with both clocks and the troposphere
    rate_m_s: Floats  # of the range and the satellite's clock
    ionosphere_l1_m: Floats
    shade_db: Floats
    detour_m: Floats  # of a signal that arrives only by reflection


def observe(scenario: Scenario, receiver: Receiver, progress: Progress = silent) -> tuple[Observations, Truth]:
    """One receiver's session, which must lie within the scenario's span."""
    time_ns = _time_tags_ns(scenario, receiver)
    time_s = (time_ns - scenario.start_ns) / SECOND_NS
    clock_s = _clock_s(scenario, receiver, time_s)
    place = motion.place_m(scenario, receiver)
    axes = enu_axes(place)
    antenna_m = place + motion.antenna_enu_m(receiver, time_s - clock_s) @ axes
    lat, _, height = geodetic(antenna_m)
    dry, wet = zenith_delays_m(lat, height, time_ns)
    wet = wet + extra_wet_m(scenario, antenna_m, time_s)
    before, after = (motion.antenna_enu_m(receiver, time_s - clock_s + s) for s in (-_RATE_SPAN_S, _RATE_SPAN_S))
    velocity_m_s = (after - before) @ axes / (2 * _RATE_SPAN_S)
    with_tide_m = antenna_m + solid_tide_m(place, time_ns)
    site = _Site(time_ns, time_s, clock_s, with_tide_m, velocity_m_s, axes, lat[0], height, dry, wet)

    series: list[SatelliteSeries] = []
    orbits = true_orbits(scenario)
    candidates = list(_above_the_horizon(orbits, satellites(scenario), site))
    for done, (satellite, epoch) in enumerate(candidates, start=1):
        path = _path(scenario, receiver, orbits, site, satellite, epoch)
        if len(path.epoch):
            signals = SIGNALS[SYSTEMS[satellite // 100]][: scenario.bands]
            series += [_series(scenario, receiver, path, signal, time_s[path.epoch]) for signal in signals]
        progress(f"Simulating {receiver.marker}", done / len(candidates))
    counts = (receiver.outliers, 0 if receiver.code_only else receiver.slips)
    outliers, slips = plant(_random(scenario, receiver, "faults"), series, time_ns, counts, scenario.outlier_sigmas)

    marker_m = antenna_m - np.outer(motion.antenna_heights_m(receiver, time_s), axes[2])
    events = motion.photos(scenario, receiver, time_ns)
    event_clock_s = np.interp(events["time_ns"] - scenario.start_ns, time_ns - scenario.start_ns, clock_s)
    x, y, z = place.tolist()
    observations = Observations(
        name=f"{receiver.marker.lower()}.obs",
        time_ns=time_ns,
        power_failure=np.zeros(len(time_ns), dtype=bool),
        signals=_signals(series),
        setups=motion.setups(receiver, time_s),
        receiver="SIMULATED",
        header_xyz_m=(x, y, z),
        glonass_channels=dict(CHANNELS) if "R" in scenario.systems else {},
        event_time_ns=tuple((events["time_ns"] + 100 * np.rint(event_clock_s * 1e7).astype(np.int64)).tolist()),
    )
    return observations, Truth(time_ns, marker_m, clock_s, outliers, slips, _arcs(series, time_ns), events)


def _random(scenario: Scenario, receiver: Receiver, *purpose: object) -> np.random.Generator:
    return scenario.random(receiver.marker, float(receiver.start_s), *purpose)


def _time_tags_ns(scenario: Scenario, receiver: Receiver) -> Ints:
    end_s = receiver.start_s + receiver.duration_s if receiver.duration_s else scenario.duration_s
    tick_ns = 100  # the last digit of a RINEX time tag
    interval_s = receiver.interval_s or scenario.interval_s
    since_s = receiver.start_s + np.arange(0, end_s - receiver.start_s - 1e-6, interval_s)
    since_ns = tick_ns * np.rint(since_s * (SECOND_NS / tick_ns)).astype(np.int64)
    for first_s, last_s in receiver.gaps_s:
        since_ns = since_ns[(since_ns < first_s * SECOND_NS) | (since_ns >= last_s * SECOND_NS)]
    return scenario.start_ns + since_ns


def _clock_s(scenario: Scenario, receiver: Receiver, time_s: Floats) -> Floats:
    random = _random(scenario, receiver, "clock")
    offset_s, drift = random.uniform(-2e-5, 2e-5), random.uniform(-5e-9, 5e-9)
    jumps = np.searchsorted(np.linspace(time_s[0], time_s[-1], receiver.clock_jumps + 2)[1:-1], time_s)
    return offset_s + drift * (time_s - time_s[0]) + 1e-8 * gauss_markov(random, time_s, 60.0) + 1e-3 * (jumps % 2)


def _above_the_horizon(orbits: Orbits, numbers: Ints, site: _Site) -> Iterator[tuple[int, Ints]]:
    """Each satellite's epochs above or just below the horizon, from a look every five minutes."""
    _, looks, look = np.unique(site.time_s // 300, return_index=True, return_inverse=True)
    satellite, time_ns = np.repeat(numbers, len(looks)), np.tile(site.time_ns[looks], len(numbers))
    _, unit = sight(orbits.states(orbits.select(satellite, time_ns), time_ns), 0.0, site.antenna_m[0])
    up = (unit @ site.axes[2] > np.sin(_HORIZON_RAD - np.radians(4.0))).reshape(len(numbers), -1)
    return ((int(number), np.flatnonzero(own[look])) for number, own in zip(numbers, up, strict=True) if own.any())


def _path(scenario: Scenario, receiver: Receiver, orbits: Orbits, site: _Site, satellite: int, epoch: Ints) -> _Path:
    time_ns, time_s, antenna_m = site.time_ns[epoch], site.time_s[epoch], site.antenna_m[epoch]
    states = orbits.states(orbits.select(satellite, time_ns), time_ns)
    range_m, unit = sight(states, -site.clock_s[epoch], antenna_m)
    before_m, after_m = (
        sight(states, s - site.clock_s[epoch], antenna_m + s * site.velocity_m_s[epoch])[0]
        for s in (-_RATE_SPAN_S, _RATE_SPAN_S)
    )
    drift = orbits.states(orbits.select(satellite, time_ns[:1]), time_ns[:1] + SECOND_NS).clock_s - states.clock_s[0]
    rate_m_s = (after_m - before_m) / (2 * _RATE_SPAN_S) - LIGHT_M_S * drift
    east, north, up = site.axes @ unit.T
    elevation = np.arcsin(up)
    dry, wet = mapping(site.lat_deg, site.height_m[epoch], time_ns, elevation)
    range_m += LIGHT_M_S * (site.clock_s[epoch] - states.clock_s) + dry * site.dry_m[epoch] + wet * site.wet_m[epoch]
    tracked, shade_db = elevation > _HORIZON_RAD, np.zeros_like(elevation)
    if receiver.forest:
        shade_db, blocked = canopy(_random(scenario, receiver, "canopy", satellite), time_s, up)
        tracked &= ~blocked
    detour_m = np.zeros_like(elevation)
    if receiver.canyon:
        detour_m, blocked = street(_random(scenario, receiver, "street", satellite), time_s, north, up)
        tracked &= ~blocked
    ionosphere_m = ionosphere_l1_m(scenario, antenna_m, unit, up, time_s)
    azimuth = np.arctan2(east, north)
    columns = epoch.astype(np.int32), azimuth, elevation, range_m, rate_m_s, ionosphere_m, shade_db, detour_m
    return _Path(satellite, *(column[tracked] for column in columns))


def _series(scenario: Scenario, receiver: Receiver, path: _Path, signal: str, time_s: Floats) -> SatelliteSeries:
    system, band, count = SYSTEMS[path.satellite // 100], signal[0], len(path.epoch)
    hertz = float(frequency_hz(system, band, CHANNELS[path.satellite % 100] if system == "R" else 0))
    wavelength_m, ionosphere_m = LIGHT_M_S / hertz, path.ionosphere_l1_m * (BAND_HZ["G"]["1"] / hertz) ** 2
    range_m, reflected = path.range_m + path.detour_m, path.detour_m > 0
    if receiver.calibration:
        range_m = range_m + range_correction_m(receiver.calibration, system, band, path.azimuth_rad, path.elevation_rad)

    random = _random(scenario, receiver, "noise", path.satellite, signal)
    noise = random.normal(size=(2, count))
    if multipath := scenario.multipath + receiver.forest:
        for kind in range(2):
            reflections = _random(scenario, receiver, "multipath", path.satellite, signal, kind)
            noise[kind] += multipath * gauss_markov(reflections, time_s, scenario.correlation_s)
    sin = np.sin(path.elevation_rad)
    scale = np.sqrt(1 + 1 / sin**2) * 10 ** ((path.shade_db + _REFLECTION_DB * reflected) / 20)
    sd_m = (scenario.code_sd_m * (2 if system == "R" else 1), scenario.phase_sd_m)
    detour_m = 0.5 * np.maximum(path.shade_db - 7, 0)  # in deep shade the code follows a reflection
    cn0_dbhz = 36 + 14 * sin - 2 * SIGNALS[system].index(signal) - path.shade_db + random.normal(0, 0.4, count)

    cn0_dbhz -= _REFLECTION_DB * reflected
    new_lock = (np.diff(path.epoch, prepend=-2) > 1) | np.diff(reflected, prepend=reflected[0])
    cycles = random.integers(-1000, 1000, new_lock.sum(), dtype=np.int32)[np.cumsum(new_lock) - 1]
    hardware = _random(scenario, receiver, "hardware", system.replace("J", "G"), signal)  # QZSS sends GPS's signals
    code_bias_m, phase_bias_cycles = hardware.uniform(-1, 1, 2)
    code_m = range_m + ionosphere_m + code_bias_m + detour_m + sd_m[0] * scale * noise[0]
    phase_cycles = (range_m - ionosphere_m + sd_m[1] * scale * noise[1]) / wavelength_m + phase_bias_cycles + cycles
    rate_noise = _random(scenario, receiver, "doppler", path.satellite, signal).normal(size=count)
    rate_m_s = path.rate_m_s + scenario.doppler_sd_m_s * scale * rate_noise + 0.02 * receiver.speed_m_s * reflected
    return SatelliteSeries(
        satellite=path.satellite,
        signal=signal,
        wavelength_m=wavelength_m,
        epoch=path.epoch,
        elevation_rad=path.elevation_rad,
        code_m=code_m,
        phase_cycles=np.full(count, np.nan) if receiver.code_only else phase_cycles,
        doppler_hz=-rate_m_s / wavelength_m,
        cn0_dbhz=(np.rint(4 * cn0_dbhz) / 4).astype(np.float32),
        noise_scale=scale.astype(np.float32),
        sd_m=sd_m,
        new_lock=new_lock,
        cycles=cycles,
    )


def _signals(series: list[SatelliteSeries]) -> dict[tuple[str, str], SignalSeries]:
    """Rounded as RINEX rounds, so that a simulation in memory equals its files."""
    signals = {}
    for key, group in grouped(((SYSTEMS[s.satellite // 100], s.signal), s) for s in series).items():
        order = np.argsort(np.concatenate([s.epoch for s in group]), kind="stable")
        epoch, code_m, phase_cycles, doppler_hz, cn0_dbhz, new_lock = (
            np.concatenate([getattr(s, name) for s in group])[order]
            for name in ("epoch", "code_m", "phase_cycles", "doppler_hz", "cn0_dbhz", "new_lock")
        )
        prn = np.concatenate([np.full(len(s.epoch), s.satellite % 100, dtype=np.uint8) for s in group])[order]
        lli = (LLI_LOST_LOCK * (new_lock & (epoch > 0) & np.isfinite(phase_cycles))).astype(np.uint8)
        signals[key] = SignalSeries(
            epoch, prn, code_m.round(3), phase_cycles.round(3), doppler_hz.round(3).astype(np.float32), cn0_dbhz, lli
        )
    return signals


def _arcs(series: list[SatelliteSeries], time_ns: Ints) -> NDArray[np.void]:
    arcs = []
    for s in series:
        firsts = np.flatnonzero(s.new_lock | (np.diff(s.cycles, prepend=0) != 0))
        for first, last in zip(firsts, np.r_[firsts[1:], len(s.epoch)] - 1, strict=True):
            arcs.append((time_ns[s.epoch[first]], s.satellite, s.signal, time_ns[s.epoch[last]], s.cycles[first]))
    return np.sort(np.array(arcs, ARC))
