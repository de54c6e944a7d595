"""A long file is read in parts, here of an epoch or two, and must give what it would as a whole."""

import gzip
import tracemalloc

import hatanaka
import made_up_rinex as made
import pytest

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.readers.files import documents, packing
from gnss_huber.readers.receiver import read_observations
from gnss_huber.readers.rinex.lines import Lines


def eventful(version):
    """With a power failure, a new site, new types, damage in several epochs, and a cut end."""
    texts = made.parts(version, epochs=range(40))
    write = made.epoch_2 if version < 3 else made.epoch_3
    texts[5] = write(4, flag=1)
    texts[9] += made.event(version, 3, made.labelled("P2", "MARKER NAME"))
    texts[14] = texts[14][:-40] + "?" + texts[14][-39:]
    texts[18:20] = [texts[18].rsplit("\n", 3)[0] + "\n"]
    texts[25] += "a stray line\n"
    texts[30] += made.event(version, 4, made.types_2(made.TYPES_2[::-1]) if version < 3 else made.types_3("G", ["C1C"]))
    return "".join(texts).encode()[:-100]


def facts(name):
    found = read_observations(name)
    return made.content(found), found.power_failure.tolist(), found.setups, found.skipped, found.warnings


@pytest.fixture
def shorten(monkeypatch):
    def to(size):
        monkeypatch.setattr(documents, "PART_BYTES", size)
        monkeypatch.setattr(packing, "HEAD_BYTES", size)
        monkeypatch.setattr(packing, "_CHUNK_BYTES", size)

    return to


SPELLINGS = {
    "plain": lambda version: eventful(version),
    "windows": lambda version: eventful(version).replace(b"\n", b"\r\n"),
    "wide": lambda version: eventful(version).decode().encode("utf-16"),
    "cut download": lambda version: gzip.compress(eventful(version))[:-60],
    "joined": lambda version: made.observations(version, epochs=range(-40, 0)) + made.navigation() + eventful(version),
    "compact": lambda version: hatanaka.rnx2crx(made.observations(version, epochs=range(40))),
}


@pytest.mark.parametrize("version", [2.11, 3.04])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_parts_give_the_same_values_and_warnings(save, shorten, version, spelling):
    name = save(SPELLINGS[spelling](version))
    whole = facts(name)
    for size in (1500, 2500):
        shorten(size)
        assert facts(name) == whole


def test_a_column_that_starts_late_names_the_signal_throughout(save, shorten):
    def write(epoch, satellite, name):
        return " " * 16 if name == "C1" and epoch < 30 else made.field(epoch, satellite, name)

    shorten(1500)
    found = read_observations(save(made.observations(2.11, epochs=range(40), names=["P1", "L1", "C1"], write=write)))
    assert found.signals["G", "1C"].epoch[0] == 0


def test_a_checksum_that_fails_at_the_end_refuses_the_earlier_parts_too(save, shorten):
    packed = gzip.compress(made.observations(3.04, epochs=range(200)))
    shorten(1500)
    with pytest.raises(GnssHuberError, match="fails its checksum"):
        read_observations(save(packed[:-8] + bytes(4) + packed[-4:]))


def test_a_file_without_types_is_left_out_once(save, shorten):
    save(made.observations(3.04), "rover/a.obs")
    save([made.header(3.04), *made.parts(3.04, epochs=range(40))[1:]], "rover/b.obs")
    shorten(1500)
    (warning,) = map(str, read_observations("rover").warnings)
    assert "does not say what its columns hold" in warning


def test_the_text_is_never_all_in_memory(save, shorten):
    text = made.observations(3.04, epochs=range(5000))
    name = save(text)
    shorten(len(text) // 100)
    read_observations(save(made.observations(3.04), "warm.obs"))
    tracemalloc.start()
    read_observations(name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(text)


@pytest.mark.parametrize("version", [2.11, 3.04])
@pytest.mark.parametrize(("place", "blank"), [(0, "\n"), (3, "\n"), (3, "  \r\n"), (-1, "\n")])
def test_a_flood_of_blank_lines_changes_nothing_but_the_numbers_of_lines(save, version, place, blank):
    parts = made.parts(version, epochs=range(6))
    parts[5] = parts[5][:-20] + "?" + parts[5][-19:]
    clean = read_observations(save(parts))
    flood = blank * 600_000
    parts[place] = parts[place].replace("\n", "\n" + flood, 1) if place == 0 else parts[place] + flood
    found = read_observations(save(parts))
    assert made.content(found) == made.content(clean)
    assert found.warnings[0].figures["line"] == clean.warnings[0].figures["line"] + 600_000 * (place >= 0)


def test_a_flood_of_blank_lines_is_not_indexed():
    assert len(Lines.of(b"a\n" + b"\n" * 2_000_000 + b"b")) == 2
