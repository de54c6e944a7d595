"""Whatever is missing or misnamed, a photo gets its own event or none."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from made_up_photos import write_photo
from made_up_solution import at_seconds
from shared_data import SHARED

from gnss_huber.core.events import Photo
from gnss_huber.outputs.photos.lists import distinct_names
from gnss_huber.outputs.photos.matching import match_photos
from gnss_huber.readers.mrk import read_mrk
from gnss_huber.readers.photos import read_photos

EVEN_S = 2.137 * np.arange(60)
UNEVEN_S = np.cumsum(np.random.default_rng(1).uniform(1.6, 3.2, 60))


def latitude(time_s):
    return 36 + 1e-4 * time_s  # at 11 m/s


def events_at(times_s, numbers=None, source="a.MRK"):
    count = len(times_s)
    return {
        "number": np.arange(1, count + 1) if numbers is None else np.asarray(numbers),
        "time_gpst": at_seconds(times_s),
        "lat_deg": latitude(np.asarray(times_s)),
        "lon_deg": np.full(count, 138.0),
        "source": np.broadcast_to(source, count),
    }


def photos_at(times_s, first_number=None, folder="card", clock=lambda time_s: time_s + 420.3, placed=False):
    """By the true time of each."""
    return {
        time_s: Photo(
            Path(folder, f"{time_s}.jpg"),
            number=None if first_number is None else first_number + index,
            exposure=str(time_s),
            time_s=np.floor(clock(time_s)),
            lat_lon_deg=(latitude(time_s) + 2e-5, 138.0) if placed else (np.nan, np.nan),
        )
        for index, time_s in enumerate(times_s)
    }


def matched(photos, events):
    """How many photos have an event, which must be their own, and the matches."""
    matches = match_photos(list(photos.values()), events, list(set(events["source"])))
    for time_s, photo in photos.items():
        assert (photo.path in matches.event) != (photo.path in matches.reason)
        if photo.path in matches.event:
            assert events["time_gpst"][matches.event[photo.path]] == at_seconds(time_s)
    return len(matches.event), matches


def without(events, *rows):
    return {name: np.delete(values, rows) for name, values in events.items()}


@pytest.mark.parametrize("times_s", [EVEN_S, UNEVEN_S], ids=["even", "uneven"])
@pytest.mark.parametrize("first_number", [1, None])
def test_a_deleted_photo_and_a_missed_event_shift_no_other(times_s, first_number):
    photos = photos_at(times_s, first_number)
    del photos[times_s[10]]
    count, matches = matched(photos, without(events_at(times_s), 30))
    assert count == 58
    assert matches.reason == {photos[times_s[30]].path: "no event"}
    assert bool(matches.warnings) == (times_s is EVEN_S and not first_number)


def test_evenly_spaced_photos_that_lack_their_first_are_in_doubt_unless_they_know_where_they_were():
    count, matches = matched(photos_at(EVEN_S[1:]), events_at(EVEN_S))
    assert count == 0
    assert "in just one way" in str(matches.warnings[0])
    count, matches = matched(photos_at(EVEN_S[1:], placed=True), events_at(EVEN_S))
    assert (count, matches.warnings) == (59, [])


@pytest.mark.parametrize("first_number", [1, None])
def test_photos_of_another_flight_get_no_event(first_number):
    for seed in range(20):
        other_s = np.cumsum(np.random.default_rng([2, seed]).uniform(1.6, 3.2, 60))
        assert matched(photos_at(other_s, first_number), events_at(UNEVEN_S))[0] == 0


@pytest.mark.parametrize("missed", [3, 30, 57])
def test_times_overrule_the_numbers_of_an_mrk_file_that_counted_on_past_a_missed_event(missed):
    count, matches = matched(photos_at(UNEVEN_S, 1), events_at(np.delete(UNEVEN_S, missed)))
    assert count >= 57
    assert matches.warnings or "its time does not fit its number" in matches.reason.values()


def test_a_counter_that_runs_on_from_the_last_flight_is_seen_through():
    count, matches = matched(photos_at(UNEVEN_S, 2), events_at(UNEVEN_S))
    assert count == 60
    assert "matched by their times" in str(matches.warnings[0])


def test_two_exchanged_names_are_left_out():
    photos = photos_at(EVEN_S, 1)
    photos |= {EVEN_S[at]: replace(photos[EVEN_S[at]], number=number) for at, number in ((4, 6), (5, 5))}
    assert matched(photos, events_at(EVEN_S))[0] == 58


def test_numbers_serve_alone_where_the_clock_stands():
    count, matches = matched(photos_at(UNEVEN_S, 1, clock=lambda _: 0), events_at(UNEVEN_S))
    assert count == 60
    assert "no times" in str(matches.warnings[0])


@pytest.mark.parametrize("first_number", [1, None])
@pytest.mark.parametrize("reset_s", [0, 1000.4])
def test_flights_whose_numbers_repeat_keep_their_own_photos_under_a_drifting_clock(first_number, reset_s):
    later_s = 20_000 + np.cumsum(np.random.default_rng(3).uniform(1.6, 3.2, 50))
    events = events_at([*UNEVEN_S, *later_s], [*range(1, 61), *range(1, 51)], ["a.MRK"] * 60 + ["b.MRK"] * 50)
    photos = photos_at(UNEVEN_S, first_number, "one", lambda time_s: 1.0001 * time_s)
    photos |= photos_at(later_s, first_number, "two", lambda time_s: 1.0001 * time_s + reset_s)
    assert matched(photos, events)[0] == 110


def test_photos_that_lie_with_no_mrk_file_do_not_take_the_events_of_a_folder_that_has_one():
    photos = photos_at(EVEN_S, 1, "one") | photos_at(EVEN_S + 900, 1, "two")
    assert matched(photos, events_at(EVEN_S, source="one/a.MRK"))[0] == 60


@pytest.mark.parametrize("interval_s", [0.7, 1.0, 2.0, 5.0])
def test_no_photo_gets_a_wrong_event_when_a_few_of_each_are_missing(interval_s):
    placed = 0
    for seed in range(12):
        random = np.random.default_rng(seed)
        times_s = np.cumsum(interval_s * random.uniform(0.9, 1.1, 120) + 6 * (np.arange(120) % 23 == 0))
        photos = photos_at(times_s, clock=lambda time_s, start_s=seed * 7.13: time_s + start_s)
        photos = {time_s: replace(photo, order=(0, index)) for index, (time_s, photo) in enumerate(photos.items())}
        for time_s in random.choice(times_s, random.integers(4), replace=False):
            del photos[time_s]
        placed += matched(photos, without(events_at(times_s), *random.choice(120, random.integers(1, 4))))[0]
    assert placed > 12 * 110 or interval_s < 1.5


@pytest.mark.parametrize("interval_s", [0.7, 1.0])
def test_a_fast_camera_is_matched_if_nothing_is_missing(interval_s):
    times_s = np.cumsum(interval_s * np.random.default_rng(1).uniform(0.9, 1.1, 120))
    photos = {time_s: replace(photo, order=(time_s, 0)) for time_s, photo in photos_at(times_s).items()}
    assert matched(photos, events_at(times_s))[0] == 120


def test_recorded_positions_tell_another_track_from_a_wrong_base():
    photos, events = photos_at(EVEN_S, 1, placed=True), events_at(EVEN_S)
    count, matches = matched(photos, events | {"lat_deg": events["lat_deg"][::-1]})
    assert count == 0 and "another track" in str(matches.warnings[0])
    count, matches = matched(photos, events | {"lat_deg": events["lat_deg"] + 0.001})
    assert count == 60 and "lie 109 m from the new ones" in str(matches.warnings[0])


@pytest.mark.parametrize("name", ["100_0004", "100_0005", "100_0067"])
def test_the_intervals_of_real_flights_suffice(name):
    path = SHARED / "dji" / f"{name}_Timestamp.MRK"
    if not path.exists():
        pytest.skip(f"{path} is absent")
    time_ns = read_mrk(name, path.read_bytes()).time_ns
    times_s = (time_ns - time_ns[0]) / 1e9
    events = without(events_at(times_s), 7)
    assert matched(photos_at(np.delete(times_s, 20)), events)[0] == len(times_s) - 2
    assert matched(photos_at(np.delete(times_s, [0, 20])), events)[0] in (0, len(times_s) - 3)


def test_the_bands_of_one_exposure_share_its_event(tmp_path):
    names = [
        "DJI_20240312190001_{:04}_D.JPG",
        "DJI_20240312190001_{:04}_MS_NIR.TIF",
        "IMG_{:04}_1.tif",
        "IMG_{:04}_2.tif",
    ]
    paths = [
        write_photo(tmp_path / name.format(number), 1e9 + time_s, model=name[:3])
        for number, time_s in enumerate(UNEVEN_S[:20], start=1)
        for name in names
    ]
    matches = match_photos(read_photos(paths), events_at(UNEVEN_S[:20]), ["a.MRK"])
    assert [matches.event[path] for path in paths] == np.repeat(np.arange(20), 4).tolist()


def test_only_names_that_collide_get_their_folders_in_front():
    paths = ["day 1/a/DJI_1.JPG", "day 2/a/dji_1.jpg", "b/DJI_2.JPG", "c/DJI_2.JPG", "c/DJI_3.JPG"]
    expected = ["day_1_a_DJI_1.JPG", "day_2_a_dji_1.jpg", "b_DJI_2.JPG", "c_DJI_2.JPG", "DJI_3.JPG"]
    assert distinct_names([Path(path) for path in paths]) == expected
