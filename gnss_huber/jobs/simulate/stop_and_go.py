"""A stop-and-go survey: where the pole stood, and the field book that says so."""

from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import SECOND_NS, to_datetime
from gnss_huber.jobs.simulate.scenario import LEAP_NS, Scenario, Stop

STOP_S, WALK_S = 10.0, 20.0
MOST_STOPS = 1000
_SPACING_M, _IN_A_ROW = 20.0, 5
_DESCRIPTIONS = ("boundary stone", "fence post", "manhole", "kerb")


def walk(count: int) -> tuple[Stop, ...]:
    """To and fro over a field, with a shorter pole at every seventh stop. From four stops on, the last is a revisit."""
    if not 1 <= count <= MOST_STOPS:
        raise UsageError(
            Finding("simulated-out-of-range", name="number of stops", value=count, least=1, most=MOST_STOPS)
        )
    stops = []
    for index in range(count):
        point = max(index - 2 * _IN_A_ROW + 1, 0) if index == count - 1 >= 3 else index
        row, place = divmod(point, _IN_A_ROW)
        east_m, north_m = _SPACING_M * (_IN_A_ROW - 1 - place if row % 2 else place), _SPACING_M * row
        start_s = WALK_S + index * (STOP_S + WALK_S) + 3 * WALK_S * (point != index)
        stops.append(Stop(str(101 + point), start_s, start_s + STOP_S, east_m, north_m, 1.8 if index % 7 == 6 else 2.0))
    return tuple(stops)


def field_book(scenario: Scenario) -> str:
    """In the local time of the scenario's longitude, written as Emlid Flow writes it."""
    hours = round(scenario.origin[1] / 15)

    def local(time_s: float) -> str:
        time = to_datetime(scenario.start_ns - LEAP_NS + round((time_s + 3600 * hours) * SECOND_NS))
        return f"{str(time)[:21].replace('T', ' ')} UTC{hours:+03}:00"

    names = list(dict.fromkeys(stop.name for stop in scenario.stops))
    rows = (
        f"{stop.name},{_DESCRIPTIONS[names.index(stop.name) % len(_DESCRIPTIONS)]},{stop.antenna_height_m:.3f},"
        f"{local(stop.start_s)},{local(stop.end_s)}\n"
        for stop in scenario.stops
    )
    return "Name,Description,Antenna height,Start,End\n" + "".join(rows)
