"""Ways to spoil a simulated pair, as receivers, converters and people do."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.observations import LLI_LOST_LOCK, Observations, SignalSeries
from gnss_huber.core.signals import LIGHT_M_S, SYSTEMS, frequency_hz, satellite_name
from gnss_huber.core.times import SECOND_NS
from gnss_huber.jobs.simulate import Simulation
from gnss_huber.physics.orbits import Orbits, sight

Key = tuple[str, str]
Random = np.random.Generator
Spoiler = Callable[[Simulation, str, Random], tuple[Simulation, str]]  # given the receiver; says what it did
SPOILERS: dict[str, Spoiler] = {}


def spoiler(function: Spoiler) -> Spoiler:
    SPOILERS[function.__name__] = function
    return function


# Ways to change one receiver's observations


def rewritten(run: Simulation, role: str, change: Callable[[Key, SignalSeries], SignalSeries]) -> Simulation:
    own = getattr(run, role)
    return replace(run, **{role: replace(own, signals={key: change(key, each) for key, each in own.signals.items()})})


def cycles_per_m(own: Observations, key: Key, prn: Ints) -> Floats:
    channel = np.array([own.glonass_channels.get(number, 0) for number in range(100)])[prn] * (key[0] == "R")
    return frequency_hz(key[0], key[1][0], channel) / LIGHT_M_S


def with_tags(run: Simulation, role: str, shift_s: ArrayLike) -> Simulation:
    """As the reader would hand them on: sorted, and each time once."""
    own = getattr(run, role)
    time_ns, kept = np.unique(own.time_ns + np.round(np.multiply(shift_s, SECOND_NS)).astype(int), return_index=True)
    return _with_epochs(run, role, kept, time_ns)


def _with_epochs(run: Simulation, role: str, kept: Ints, time_ns: Ints) -> Simulation:
    own = getattr(run, role)
    place = np.full(len(own.time_ns), -1, dtype=np.int32)
    place[kept] = np.arange(len(kept))

    def moved(_: Key, series: SignalSeries) -> SignalSeries:
        series = replace(series, epoch=place[series.epoch])
        return series.take(np.lexsort((series.prn, series.epoch))[(series.epoch < 0).sum() :])

    own = replace(getattr(rewritten(run, role, moved), role), time_ns=time_ns, power_failure=own.power_failure[kept])
    return replace(run, **{role: own})


def with_base_moved(run: Simulation, offset_enu_m: Floats) -> Simulation:
    """By (K, 3) at each of its epochs."""
    base, orbits, place_m = run.base, Orbits(run.ephemerides), np.array(run.base_xyz_m)

    def moved(key: Key, series: SignalSeries) -> SignalSeries:
        time_ns = base.time_ns[series.epoch]
        states = orbits.states(orbits.select(100 * SYSTEMS.index(key[0]) + series.prn.astype(int), time_ns), time_ns)
        there_m = place_m + offset_enu_m[series.epoch] @ enu_axes(place_m)
        longer_m = np.nan_to_num(sight(states, 0.0, there_m)[0] - sight(states, 0.0, place_m)[0])
        phase = series.phase_cycles + longer_m * cycles_per_m(base, key, series.prn)
        return replace(series, code_m=series.code_m + longer_m, phase_cycles=phase)

    return rewritten(run, "base", moved)


def with_labels_exchanged(run: Simulation, role: str, pair: Ints, epochs: slice) -> Simulation:
    def exchanged(key: Key, series: SignalSeries) -> SignalSeries:
        rows = np.isin(series.prn, pair % 100) & (series.epoch >= epochs.start) & (series.epoch < epochs.stop)
        prn = np.where(rows & (key[0] == SYSTEMS[pair[0] // 100]), (pair % 100).sum() - series.prn, series.prn)
        return replace(series, prn=prn.astype(np.uint8)).take(np.lexsort((prn, series.epoch)))

    return rewritten(run, role, exchanged)


def _part(own: Observations, random: Random) -> tuple[slice, str]:
    """All epochs, or those after, before or between random ones."""
    count = len(own.time_ns)
    first, last = np.sort(random.choice(np.arange(count // 10, count - count // 10), 2, replace=False)).tolist()
    part = [slice(0, count), slice(first, count), slice(0, last), slice(first, last)][random.integers(4)]
    return part, f"in epochs {part.start}-{part.stop - 1} of {count}"


def _signals(own: Observations, random: Random) -> tuple[list[Key], str]:
    """All signals, one system's, or one band's."""
    system, code = list(own.signals)[random.integers(len(own.signals))]
    tests = [lambda _: True, lambda key: key[0] == system, lambda key: key == (system, code)]
    keys = list(filter(tests[random.integers(3)], own.signals))
    return keys, " ".join(map("".join, keys))


def _satellites(own: Observations, random: Random, count: int) -> Ints:
    """Of one system."""
    (system, _), series = list(own.signals.items())[random.integers(len(own.signals))]
    return 100 * SYSTEMS.index(system) + random.choice(np.unique(series.prn), count, replace=False).astype(int)


def random_size(random: Random, least: float, most: float) -> float:
    return float(random.choice([-1, 1]) * np.exp(random.uniform(np.log(least), np.log(most))))


# The spoilers


@spoiler
def tags(run: Simulation, role: str, random: Random) -> tuple[Simulation, str]:
    own = getattr(run, role)
    usual_s = random.choice([1e-3, 2e-3, 1.0, 14.0, 18.0, 3600.0, 9 * 3600.0, 86_400.0, 604_800.0])
    size_s = random_size(random, 1e-4, 0.5) if random.random() < 0.4 else float(usual_s * random.choice([-1, 1]))
    (part, where), shift_s = _part(own, random), np.zeros(len(own.time_ns))
    shift_s[part] = size_s
    return with_tags(run, role, shift_s), f"tags off by {size_s:.4g} s {where}"


@spoiler
def clock_jumps(run: Simulation, role: str, random: Random) -> tuple[Simulation, str]:
    """A millisecond goes into some of tags, code and phase, and not into the others."""
    own, which = getattr(run, role), str(random.choice(["code", "phase", "code phase", "tags code", "tags phase"]))
    (part, where), jump_s = _part(own, random), np.zeros(len(own.time_ns))
    jump_s[part] = random.choice([-1e-3, 1e-3])

    def jumped(key: Key, series: SignalSeries) -> SignalSeries:
        jump_m = LIGHT_M_S * jump_s[series.epoch]
        phase = series.phase_cycles + ("phase" in which) * jump_m * cycles_per_m(own, key, series.prn)
        return replace(series, code_m=series.code_m + ("code" in which) * jump_m, phase_cycles=phase)

    return with_tags(rewritten(run, role, jumped), role, ("tags" in which) * jump_s), f"1 ms in {which} {where}"


@spoiler
def signs(run: Simulation, role: str, random: Random) -> tuple[Simulation, str]:
    own, field = getattr(run, role), str(random.choice(["phase_cycles", "phase_cycles", "doppler_hz"]))
    (keys, names), (part, where) = _signals(own, random), _part(own, random)
    factor = float(random.choice([-1, -1, -1, 0.19, 0.5, 2]))

    def turned(key: Key, series: SignalSeries) -> SignalSeries:
        rows = (key in keys) & (series.epoch >= part.start) & (series.epoch < part.stop)
        return replace(series, **{field: np.where(rows, factor * getattr(series, field), getattr(series, field))})

    return rewritten(run, role, turned), f"{field} of {names} times {factor} {where}"


@spoiler
def labels(run: Simulation, role: str, random: Random) -> tuple[Simulation, str]:
    own, kind = getattr(run, role), random.integers(4)
    if kind < 2:
        pair, (part, where) = _satellites(own, random, 2), _part(own, random)
        names = " and ".join(map(satellite_name, pair))
        return with_labels_exchanged(run, role, pair, part), f"{names} exchanged {where}"
    keys, names = _signals(own, random)
    if kind == 2:
        return rewritten(
            run,
            role,
            lambda key, each: replace(each, phase_cycles=each.cn0_dbhz.astype(float)) if key in keys else each,
        ), f"strength as phase of {names}"
    bands = [key for key in own.signals if key[0] == keys[0][0]]
    other = dict(zip(bands, bands[::-1], strict=True))
    return rewritten(run, role, lambda key, _: own.signals[other.get(key, key)]), f"bands of {keys[0][0]} exchanged"


@spoiler
def slips(run: Simulation, role: str, random: Random) -> tuple[Simulation, str]:
    """Of all satellites at once with no flag, perhaps after an outage; or flags at every epoch with no slip."""
    own = getattr(run, role)
    (keys, names), count = _signals(own, random), len(own.time_ns)
    if random.random() < 0.25:
        return rewritten(
            run, role, lambda key, each: replace(each, lli=each.lli | np.uint8(LLI_LOST_LOCK * (key in keys)))
        ), f"lock lost at every epoch on {names}"
    at, gap, largest = (
        random.integers(count // 5, count - count // 5),
        random.choice([0, 3]),
        random.choice([1, 5, 5000]),
    )

    def slipped(key: Key, series: SignalSeries) -> SignalSeries:
        cycles = random.integers(-largest, largest + 1, 100)[series.prn] * (series.epoch >= at) * (key in keys)
        return replace(series, phase_cycles=series.phase_cycles + cycles)

    kept = np.r_[: at - gap, at:count]
    said = f"slips of up to {largest} cycles on {names} at epoch {at}, after {gap} are missing"
    return _with_epochs(rewritten(run, role, slipped), role, kept, own.time_ns[kept]), said


@spoiler
def copies(run: Simulation, role: str, random: Random) -> tuple[Simulation, str]:
    """Epochs that repeat the values of the one before, or a satellite that repeats another's."""
    own = getattr(run, role)
    (part, where), every = _part(own, random), int(random.choice([0, 3, 10, 25]))
    copy, original = _satellites(own, random, 2)

    def copied(key: Key, series: SignalSeries) -> SignalSeries:
        rows = (series.epoch >= part.start) & (series.epoch < part.stop)
        number = series.epoch.astype(int) * 100 + series.prn
        if every:
            rows, wanted = rows & (series.epoch % every == 1), number - 100
        else:
            rows, wanted = (
                rows & (series.prn == copy % 100) & (key[0] == SYSTEMS[copy // 100]),
                number + original - copy,
            )
        source = np.searchsorted(number, wanted).clip(max=len(number) - 1)
        source = np.where(rows & (number[source] == wanted), source, np.arange(len(number)))
        return replace(series.take(source), epoch=series.epoch, prn=series.prn)

    what = f"every {every}th epoch stale" if every else f"{satellite_name(copy)} a copy of {satellite_name(original)}"
    return rewritten(run, role, copied), f"{what} {where}"


@spoiler
def orbits(run: Simulation, role: str, random: Random) -> tuple[Simulation, str]:
    """One satellite's records are wrong, or have wrong rivals."""
    records = run.ephemerides.kepler
    satellite, element = (
        random.choice(np.unique(records["satellite"])),
        str(random.choice(["m0", "omega0", "i0", "af0"])),
    )
    error, rivals = random_size(random, 1e-5, 1e-1) * (1e-2 if element == "af0" else 1), random.random() < 0.5
    own = records["satellite"] == satellite
    wrong = records[own]
    wrong[element] += error
    kepler = np.concatenate([records if rivals else records[~own], wrong])
    said = f"{element} of {satellite_name(satellite)} off by {error:.2g}{' in rivals' * rivals}"
    return replace(run, ephemerides=replace(run.ephemerides, kepler=kepler)), said


@spoiler
def base_jumps(run: Simulation, _: str, random: Random) -> tuple[Simulation, str]:
    """For a part of the time. Half of the larger jumps are to another station, whose phase counts differ."""
    count, direction, size_m = len(run.base.time_ns), random.normal(size=3), abs(random_size(random, 0.05, 5000))
    while (part := _part(run.base, random))[0] == slice(0, count):
        pass
    offset_m = np.zeros((count, 3))
    offset_m[part[0]] = size_m * direction / np.linalg.norm(direction) * [1, 1, min(1, 20 / size_m)]
    run, switched = with_base_moved(run, offset_m), size_m > 10 and random.random() < 0.5

    def recounted(_: Key, series: SignalSeries) -> SignalSeries:
        cycles = random.integers(-9999, 9999, 100)[series.prn] * offset_m[series.epoch].any(axis=1)
        return replace(series, phase_cycles=series.phase_cycles + switched * cycles)

    said = f"base {'switched' if switched else 'moved'} by {offset_m[part[0].start].round(2)} m {part[1]}"
    return rewritten(run, "base", recounted), said
