"""Another spelling gives the clean result in silence. Damage costs only what it touched, and gives a warning."""

import bz2
import gzip
import lzma
import re
import zipfile

import hatanaka
import made_up_rinex as made
import pytest
from made_up_rinex import content, labelled

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.receiver import read_observations

VERSIONS = pytest.mark.parametrize("version", [2.11, 3.04])
LABEL = re.compile(rb"(?m)^(.{60})([A-Z#][A-Z#/: ]{5,19})$")


def with_comment(data, text):
    return data.replace(b"\n", b"\n" + text + b"COMMENT\n", 1)


def tabbed(data):
    return re.sub(rb"(?m)^( {8})+", lambda found: b"\t" * (len(found[0]) // 8), data)


SAVED = {
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "CRLF converted twice": lambda data: data.replace(b"\n", b"\r\r\n"),
    "doubled line ends": lambda data: data.replace(b"\n", b"\n\n"),
    **{
        f"{encoding}{' with a mark' * len(mark)}": lambda data, e=encoding, m=mark: (m + data.decode()).encode(e)
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        for mark in ("", "\ufeff")
    },
    "Latin-1 comment": lambda data: with_comment(data, "Höhe 20° \x85".ljust(60).encode("latin-1")),
    "UTF-8 comment": lambda data: with_comment(data, "測点 END OF HEADER".ljust(60).encode()),
    "comment that quotes a label": lambda data: with_comment(data, b"was 2.11 RINEX VERSION / TYPE".ljust(60)),
    "tabs": tabbed,
    "no-break spaces": lambda data: data.replace(b" ", "\xa0".encode()),
    "trailing NULs": lambda data: data + bytes(4096),
    "Ctrl-Z": lambda data: data + b"\x1a",
    "no last line end": lambda data: data.rstrip(),
    "padded lines": lambda data: data.replace(b"\n", b"    \n"),
    "blank lines around": lambda data: b"\n \n" + data + b"\n\n  \n",
    "a note above": lambda data: b"Here is the file that you asked for.\n\n" + data,
    "lower-case labels": lambda data: LABEL.sub(lambda found: found[1] + found[2].lower(), data),
    "labels to the right": lambda data: LABEL.sub(rb"\1  \2", data),
    "labels to the left": lambda data: LABEL.sub(lambda found: found[1].rstrip() + b" " + found[2], data),
    "no end of header": lambda data: data.replace(labelled("", "END OF HEADER").encode(), b""),
    "decimal commas": lambda data: re.sub(rb"(\d)\.(\d{3})", rb"\1,\2", data),
    "gz": gzip.compress,
    "gz with padding": lambda data: gzip.compress(data) + b"\r\n",
    "gz in two members": lambda data: gzip.compress(data[:999]) + gzip.compress(data[999:]),
    "gz twice": lambda data: gzip.compress(gzip.compress(data)),
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "Z": made.lzw_packed,
    "zip with clutter": lambda data: made.zipped({"a/": b"", "__MACOSX/._x": b"\0\5", "read me": b"Hi", "x": data}),
    "tar.gz of a zip of a gz": lambda data: gzip.compress(made.tarred({"z": made.zipped({"g": gzip.compress(data)})})),
}
OBSERVED = {
    "compact": hatanaka.rnx2crx,
    "compact CRLF gz": lambda data: gzip.compress(hatanaka.rnx2crx(data).replace(b"\n", b"\r\n")),
    "compact with a mark and blank lines": lambda data: b"\xef\xbb\xbf" + hatanaka.rnx2crx(data) + b"\n\n",
    "G 5": lambda data: data.replace(b"G05", b"G 5"),
    "g05": lambda data: data.replace(b"G05", b"g05"),
    "unpadded dates": lambda data: data.replace(b"24 03 12 10 0", b"24  3 12 10  "),
    "blank lines between epochs": lambda data: re.sub(rb"\n(> 20| )24 03", rb"\n\n\g<1>24 03", data),
    "comments between epochs": lambda data: re.sub(
        rb"\n(> 20| )24 03", b"\n" + labelled("spliced", "COMMENT").encode() + rb"\g<1>24 03", data
    ),
    "no flags or strengths": lambda data: re.sub(rb" +\n", b"\n", re.sub(rb"(\.\d{3}) 7", rb"\1  ", data)),
    "NULs pad a name": lambda data: data.replace(b"P1      ", b"P1\0\0\0\0\0\0"),
}


def facts(found):
    return content(found), found.setups, found.header_xyz_m, found.receiver, found.skipped, found.warnings


@VERSIONS
@pytest.mark.parametrize("name", SAVED | OBSERVED)
def test_another_spelling_gives_the_same_observations(save, version, name):
    clean = made.observations(version)
    other = (SAVED | OBSERVED)[name](clean)
    assert other != clean or name == "utf-8"
    assert facts(read_observations(save(other))) == facts(read_observations(save(clean)))


NAVIGATED = {
    "D": lambda data: re.sub(rb"(\d)E([-+])", rb"\1D\2", data),
    "e": lambda data: re.sub(rb"(\d)E([-+])", rb"\1e\2", data),
    "leading point": lambda data: re.sub(
        rb"([ -])(\d)\.(\d{11})\dE(...)", lambda at: b" %b.%b%bD%+03d" % (*at.groups()[:3], int(at[4]) + 1), data
    ),
    "three-digit exponents": lambda data: re.sub(rb"(\dE[-+])(\d\d)", rb"\g<1>0\2", data),
    "shifted lines": lambda data: re.sub(rb"\n(   +[ -]\d\.)", rb"\n \1", data),
    "G 5": lambda data: data.replace(b"G05", b"G 5"),
    "closing words": lambda data: data + b"END OF FILE\n",
}


@pytest.mark.parametrize("version", [2.11, 3.04, 4.0])
@pytest.mark.parametrize("name", SAVED | NAVIGATED)
def test_another_spelling_gives_the_same_ephemerides(save, version, name):
    clean = made.navigation(version=version)
    found, wanted = read_navigation(save((SAVED | NAVIGATED)[name](clean))), read_navigation(save(clean))
    assert len(wanted.kepler) >= 3 and not found.warnings
    assert (found.kepler.tobytes(), found.glonass.tobytes()) == (wanted.kepler.tobytes(), wanted.glonass.tobytes())


@pytest.mark.parametrize("line", ["> 2024 3 12 10 0 30.0 0 5", ">2024 03 12 10 00 30.000000000  0  5  0.000001"])
def test_an_epoch_line_out_of_its_columns_is_read(save, line):
    parts = made.parts(3.04)
    parts[2] = line + parts[2][35:]
    assert facts(read_observations(save(parts))) == facts(read_observations(save(made.parts(3.04))))


def test_other_decimals_are_read_but_shifted_columns_are_not(save):
    found = read_observations(save(made.observations(3.04, write=lambda *which: f"{made.value(*which):14.4f} 7")))
    assert facts(found) == facts(read_observations(save(made.parts(3.04))))
    shifted = read_observations(save(re.sub(rb"\n([GER]\d\d)", rb"\n\1 ", made.observations(3.04))))
    assert not shifted.signals and "damaged" in str(shifted.warnings[0])


def test_rinex_2_satellites_without_a_letter_are_gps(save):
    clean = made.observations(2.11)
    assert content(read_observations(save(clean.replace(b"G05", b"  5")))) == content(read_observations(save(clean)))


@pytest.mark.parametrize("pad", [lambda text: text.ljust(60).encode(), lambda text: text.encode().ljust(60)])
def test_accents_do_not_shift_the_columns_of_a_header_line(save, pad):
    line = pad("Nº 7é".ljust(20) + "ANT2") if len(pad("é")) > 60 else "Nº 7é".encode().ljust(20) + b"ANT2".ljust(40)
    text = made.observations(3.04, (line + b"ANT # / TYPE\n").decode(), (pad("Côte") + b"MARKER NAME\n").decode())
    (setup,) = read_observations(save(text)).setups
    assert (setup.marker, setup.antenna.strip()) == ("Côte", "ANT2")


@VERSIONS
def test_a_comment_that_looks_like_an_epoch_is_a_comment(save, version):
    parts = made.parts(version)
    parts.insert(3, made.event(version, 4, labelled(parts[8].split("\n")[0], "COMMENT"), labelled("> low", "COMMENT")))
    assert facts(read_observations(save(parts))) == facts(read_observations(save(made.parts(version))))


@VERSIONS
def test_a_file_cut_anywhere_never_gives_a_wrong_value(save, version):
    parts = made.parts(version, epochs=range(3))
    text = "".join(parts).encode()
    clean = content(read_observations(save(text)))
    for length in range(len(text) - len(parts[-1]) + 2, len(text) - 50, 7):
        found = read_observations(save(text[:length]))
        assert content(found, [0, 1]) == {key: row for key, row in clean.items() if key[0] < 2}
        for key, row in content(found).items():
            assert all(one in (None, due) for one, due in zip(row, clean[key], strict=True))
        assert len(found.time_ns) == 3 or "rover.obs" in str(found.warnings[0])


def without_lines(text, *rows):
    return "".join(line for row, line in enumerate(text.splitlines(keepends=True)) if row not in rows)


DAMAGE = {
    "lost records": lambda epoch: without_lines(epoch, 2, 3),
    "lost epoch line": lambda epoch: without_lines(epoch, 0),
    "impossible date": lambda epoch: epoch.replace(" 03 12 ", " 02 30 "),
    "garbage line": lambda epoch: epoch.replace("7\n", "7\n$GPGGA,100130.00,,,\n", 1),
    "binary noise": lambda epoch: epoch[:100] + "\x02\xb5\x7f" * 20 + epoch[160:],
    "unwritten block": lambda epoch: epoch[:100] + "\0" * 200 + epoch[300:],
    "lost character": lambda epoch: epoch[:57] + epoch[58:],
    "added character": lambda epoch: epoch[:57] + "1" + epoch[57:],
    "overflow": lambda epoch: epoch.replace(made.field(3, "G12", "C1")[:14], "*" * 14),
}


@VERSIONS
@pytest.mark.parametrize("name", DAMAGE)
def test_damage_stays_where_it_is_and_is_reported_once_with_its_line(save, version, name):
    parts = made.parts(version)
    clean = content(read_observations(save(parts)))
    parts[4] = DAMAGE[name](parts[4])
    found = read_observations(save(parts))
    untouched = [0, 1, 4, 5, 6, 7] + [2] * (version >= 3 or name != "lost epoch line")
    assert content(found, untouched) == {key: row for key, row in clean.items() if key[0] in untouched}
    for key, row in content(found).items():
        assert all(one in (None, due) for one, due in zip(row, clean[key], strict=True))
    (warning,) = map(str, found.warnings)
    line = int(re.match(r"rover\.obs is damaged at line (\d+)", warning)[1])
    assert "".join(parts[:3]).count("\n") < line <= "".join(parts[:5]).count("\n")


@VERSIONS
@pytest.mark.parametrize("tail", [1, 4])
def test_records_on_both_sides_of_a_lost_block_do_not_make_one_epoch(save, version, tail):
    parts = made.parts(version)
    clean = content(read_observations(save(parts)), [0, 1, 2, 5, 6, 7])
    parts[4:6] = parts[4].splitlines(keepends=True)[:3] + parts[5].splitlines(keepends=True)[-tail:]
    assert content(read_observations(save(parts))) == clean


@pytest.mark.parametrize("count", ["  3", "  9"])
def test_wrong_counts_throughout_lose_nothing(save, count):
    clean = made.observations(3.04)
    found = read_observations(save(clean.replace(b"  0  5\n", f"  0{count}\n".encode())))
    assert content(found) == content(read_observations(save(clean))) and len(found.warnings) == 1


PACKERS = {
    "gz": gzip.compress,
    "xz": lzma.compress,
    "Z": made.lzw_packed,
    "zip": lambda data: made.zipped({"a.obs": data}),
    "stored zip": lambda data: made.zipped({"a.obs": data}, zipfile.ZIP_STORED),
    "tar": lambda data: made.tarred({"a.obs": data}),
    "tar.gz": lambda data: gzip.compress(made.tarred({"a.obs": data})),
    "crx": hatanaka.rnx2crx,
    "crx.gz": lambda data: gzip.compress(hatanaka.rnx2crx(data), compresslevel=0),
}


@VERSIONS
@pytest.mark.parametrize("name", PACKERS)
def test_of_a_cut_download_the_sound_part_is_kept(save, version, name):
    text = made.observations(version, epochs=range(200))
    packed = PACKERS[name](text)
    cut = packed[: len(packed) * 7 // 10].rstrip(b"\n")  # a text file that ends with a whole epoch looks whole
    clean, found = content(read_observations(save(text))), read_observations(save(cut))
    assert 110 < len(found.time_ns) < 160
    sound = range(len(found.time_ns) - 1)
    assert content(found, sound) == {key: row for key, row in clean.items() if key[0] in sound}
    (warning,) = map(str, found.warnings)
    assert "rover.obs" in warning


def test_a_compact_file_cut_anywhere_never_gives_a_wrong_value(save):
    text = made.observations(3.04)
    clean, packed = content(read_observations(save(text))), hatanaka.rnx2crx(text)
    for length in range(len(packed) - 130, len(packed), 9):
        found = read_observations(save(packed[:length]))
        assert len(found.time_ns) >= 5 and content(found).items() <= clean.items()


def test_a_compact_file_goes_on_where_its_differences_start_anew(save):
    text = made.observations(3.04, epochs=range(20))
    lines = hatanaka.rnx2crx(text, reinit_every_nth=10).splitlines(keepends=True)
    found = read_observations(save(b"".join(lines[:40] + lines[43:])))
    assert content(found, range(10, 20)) == content(read_observations(save(text)), range(10, 20)) and found.warnings


def test_a_failed_checksum_is_refused(save):
    packed = gzip.compress(made.observations(3.04), compresslevel=0)
    with pytest.raises(GnssHuberError, match="checksum"):
        read_observations(save(packed.replace(b"20500049", b"20500094")))


@VERSIONS
@pytest.mark.parametrize("pack", [bytes, hatanaka.rnx2crx, gzip.compress, lambda data: b"\xef\xbb\xbf" + data])
def test_files_joined_end_to_end_in_any_order_are_one(save, version, pack):
    pieces = [pack(made.observations(version, epochs=epochs)) for epochs in (range(5, 8), range(5))]
    assert facts(read_observations(save(b"".join(pieces)))) == facts(read_observations(save(made.parts(version))))


def test_a_cut_file_may_run_straight_into_the_next(save):
    text = made.observations(3.04, epochs=range(5))[:-200] + made.observations(3.04, epochs=range(4, 8))
    assert content(read_observations(save(text))) == content(read_observations(save(made.parts(3.04))))


@VERSIONS
def test_repeated_and_shuffled_epochs_are_sorted_and_used_once(save, version):
    found = read_observations(save(made.observations(version, epochs=[0, 1, 5, 2, 3, 2, 3, 4, 6, 7])))
    clean = read_observations(save(made.parts(version)))
    assert content(found) == content(clean)
    assert found.skipped["repeated"] == 2 * sum(2 * len(series.prn) for series in clean.signals.values()) // 8
    assert "repeats 2 epochs" in str(found.warnings[0]) and "out of order" in str(found.warnings[1])
