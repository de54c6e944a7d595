"""What a file is, by its first bytes and never by its name, and what to tell someone who gave the wrong kind."""

import re
from enum import Enum
from typing import NamedTuple

from gnss_huber.readers.files.text import fixed_columns, plain_bytes

HEAD_BYTES = 16384

# The first record of a RINEX file: a version, a type, and the label, which may be cut short or out of its column.
_VERSION_LABEL = re.compile(rb"(C?)RINEX *VERS(?:I(?:ON?)?)? *(?:/ *(?:T(?:Y(?:PE?)?)?)?)? *", re.IGNORECASE)
_VERSION_AND_TYPE = re.compile(rb" *(\d+(?:[.,]\d*)?) +(\S.*)")
_LABEL_COLUMN = 60


class Kind(Enum):
    """Each value completes the sentence "The file is ..."."""

    OBSERVATION = "a RINEX observation file"
    NAVIGATION = "a RINEX navigation file"
    OTHER_RINEX = "a RINEX file of weather, clock or other data"
    HEADERLESS = "RINEX data without the first lines of its header"
    SP3 = "an SP3 file of precise orbits"
    ANTEX = "an ANTEX file of antenna calibrations"
    EMPTY = "empty"
    WEB_PAGE = "a web page (HTML or XML)"
    POINTER = "a Git LFS pointer to a file that was never downloaded"
    UBX = "a raw u-blox log (UBX)"
    SBF = "a raw Septentrio log (SBF)"
    NOVATEL = "a raw NovAtel log"
    UNICORE = "a raw Unicore log"
    RTCM = "a raw RTCM 3 stream"
    JAVAD = "a raw Javad or Topcon log (JPS, TPS)"
    BINEX = "a raw BINEX log"
    SBP = "a raw Swift Navigation log (SBP)"
    HEMISPHERE = "a raw Hemisphere log"
    SKYTRAQ = "a raw SkyTraq log"
    TRIMBLE = "a raw Trimble log"
    LEICA = "a raw Leica log (MDB)"
    ANDROID = "a raw Android GnssLogger log"
    NMEA = "an NMEA log, which holds positions and no measurements"
    POSITIONS = "a file of computed positions"
    OTHER_ARCHIVE = "a 7-Zip, RAR or Zstandard archive"
    LOCKED = "encrypted, or packed by a method that cannot be read here"
    RICH_TEXT = "a PDF or word processor document"
    MEDIA = "a picture, film, point cloud or netCDF file"
    BINARY = "binary data, perhaps a receiver's raw log"
    TEXT = "text without a RINEX header"


GNSS_TEXT = (Kind.OBSERVATION, Kind.NAVIGATION, Kind.OTHER_RINEX, Kind.SP3, Kind.ANTEX, Kind.POSITIONS)
LOGS = (Kind.UBX, Kind.RTCM, Kind.SBF)  # those that are read
FAILED_DOWNLOADS = (Kind.EMPTY, Kind.WEB_PAGE, Kind.HEADERLESS, Kind.POINTER, Kind.LOCKED, Kind.OTHER_ARCHIVE)

_CONVBIN_FORMATS = {
    Kind.NOVATEL: "nov",
    Kind.JAVAD: "javad",
    Kind.BINEX: "binex",
    Kind.HEMISPHERE: "hemis",
    Kind.SKYTRAQ: "stq",
}
_CONVERT = "Convert it to RINEX with the maker's converter or RTKLIB's convbin."
_ORDER = "The order is: the rover's observations, the base's observations, then any navigation or SP3 files."
_REMEDIES = {
    **{
        kind: f"Convert it to RINEX first, for example with RTKLIB: convbin -r {name} -os FILE"
        for kind, name in _CONVBIN_FORMATS.items()
    },
    **dict.fromkeys((Kind.UNICORE, Kind.SBP, Kind.BINARY), _CONVERT),
    **dict.fromkeys((Kind.NAVIGATION, Kind.SP3, Kind.OTHER_RINEX, Kind.POSITIONS, *LOGS), _ORDER),
    Kind.OBSERVATION: f'{_ORDER} For several files of one receiver, give their folder or a quoted pattern: "rover*".',
    Kind.TRIMBLE: "Convert it with Trimble's Convert to RINEX; RTKLIB's convbin reads RT17 streams only.",
    Kind.LEICA: "Export it as RINEX with Leica's software; RTKLIB's convbin does not read it.",
    Kind.ANDROID: "Switch on RINEX logging in the app, or convert the log to RINEX; convbin does not read it.",
    Kind.NMEA: "Set the receiver to log raw measurements: UBX-RXM-RAWX, RTCM's MSM7 or SBF's MeasEpoch.",
    Kind.HEADERLESS: "Get the whole file, from its RINEX VERSION / TYPE line on.",
    Kind.ANTEX: "Give it with --antex.",
    Kind.EMPTY: "Copy, download or convert it again.",
    Kind.WEB_PAGE: "The download gave a login or error page. Sign in, or check the address, and download it again.",
    Kind.POINTER: "Run git lfs pull, or download the file itself.",
    Kind.OTHER_ARCHIVE: "Unpack it first. Zip, tar, gz, bz2, xz and Z are read directly.",
    Kind.LOCKED: "Unpack it first with the program that made it.",
    Kind.MEDIA: "Check that this is the right file.",
    Kind.RICH_TEXT: "Give the RINEX file itself, saved as plain text.",
    Kind.TEXT: "A RINEX file starts with a line that ends in RINEX VERSION / TYPE. Check that this is the right file.",
}

_MEDIA = re.compile(rb"\xff\xd8\xff|\x89PNG|II\*\0|MM\0\*|....ftyp|LASF|\x89HDF", re.DOTALL)
_MARKUP = re.compile(rb"\s*<(?:!doctype|!--|\?xml|html|head|body|meta|script|title|h1|div|pre)", re.IGNORECASE)
_STARTS = (
    (Kind.SP3, rb"\s*#[a-dA-D][PV ] ?\d{4} "),
    (Kind.ANTEX, rb"(?i)\s*\d\.\d+ [ A-Z]*ANTEX VERSION"),
    (Kind.POINTER, rb"version https://git-lfs"),
    (Kind.OTHER_ARCHIVE, rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd"),
    (Kind.RICH_TEXT, rb"%PDF|\{\\rtf|\xd0\xcf\x11\xe0"),
    (Kind.JAVAD, rb"JP055"),
    (Kind.TRIMBLE, rb"\0\0\0\x0d"),
    (Kind.LEICA, rb"\x9c\xae"),
    (Kind.ANDROID, rb"(?:.*\n)?(?:# ?Raw,[A-Za-z]+,|Raw,\d+,)"),
    (Kind.POSITIONS, rb"% program|time_gpst,"),
)
# A log may start in the middle of a message, so these are counted anywhere. Each is long enough that random bytes
# do not hold it twice.
_MESSAGES = (
    (Kind.UBX, rb"\xb5\x62[\x01\x02\x0a]"),
    (Kind.SBF, rb"\$@..[\xa0-\xff][\x0f\x2f\x4f]|\$@...[\x10\x17\x30\x37].\0"),
    (Kind.NOVATEL, rb"\xaa\x44\x12|#RANGE(?:CMP)?A,"),
    (Kind.UNICORE, rb"\xaa\x44\xb5|#OBSVMA,"),
    (Kind.RTCM, rb"\xd3[\0-\3].[\x3e-\x41\x43-\x47]"),
    (Kind.HEMISPHERE, rb"\$BIN"),
    (Kind.SKYTRAQ, rb"\r\n\xa0\xa1"),
    (Kind.JAVAD, rb"~~005"),
    (Kind.SBP, rb"\x55\x4a\0"),
    (Kind.BINEX, rb"\xe2\x7f..?\x05"),
    (Kind.NMEA, rb"\$G[A-Z]{4},"),
)
_RINEX_REMAINS = re.compile(rb"^(?: *END OF HEADER *$|> \d{4}(?: [ \d]\d){4} |(?: [ \d]\d){6}\.\d{7}  [01])", re.M)


class VersionRecord(NamedTuple):
    start: int  # its column, which is not 0 where a file that was cut in mid-line runs into the next one's header
    version: str
    kind: Kind
    compact: bool


def version_record(line: bytes) -> VersionRecord | None:
    """The record that begins a RINEX file, if this line is one. A comment or a name that quotes its label is not."""
    line = line.rstrip()
    for label in _VERSION_LABEL.finditer(line):
        rest = line[label.end() :]
        if rest and (label.start() != _LABEL_COLUMN or b"COMMENT" in rest.upper()):
            continue
        for start in (label.start() - _LABEL_COLUMN, 0) if label.start() > _LABEL_COLUMN + 2 else (0,):
            if content := _VERSION_AND_TYPE.fullmatch(line, start, label.start()):
                words, compact = content[2].upper(), bool(label[1])
                kind = Kind.NAVIGATION if b"NAV" in words or words[:1] in b"NGHLEJ" else Kind.OTHER_RINEX
                kind = Kind.OBSERVATION if compact or words.startswith(b"O") else kind
                return VersionRecord(start, content[1].decode(), kind, compact)
    return None


def rinex_kind(text: bytes) -> Kind | None:
    """The kind that the first version record in `text` announces."""
    for label in _VERSION_LABEL.finditer(text):
        if record := version_record(text[text.rfind(b"\n", 0, label.start()) + 1 :].partition(b"\n")[0]):
            return record.kind
    return None


def identify(head: bytes, only_rinex: bool = False) -> Kind:
    """`head` is the first HEAD_BYTES of a file that is not packed. Telling other kinds apart takes far longer."""
    if _MEDIA.match(head):  # a drone's folder holds thousands
        return Kind.MEDIA
    text = plain_bytes(head)
    if not text.strip():
        return Kind.EMPTY
    if _MARKUP.match(text):
        return Kind.WEB_PAGE
    if announced := rinex_kind(fixed_columns(text)):
        return announced
    if only_rinex:
        return Kind.BINARY
    for kind, pattern in _STARTS:
        if re.match(pattern, head, re.DOTALL) or re.match(pattern, text, re.DOTALL):
            return kind
    if _RINEX_REMAINS.search(text):  # before the logs, whose marks its comments may quote
        return Kind.HEADERLESS
    for kind, pattern in _MESSAGES:
        if len(re.findall(pattern, head, re.DOTALL)) >= (1 if re.match(pattern, head, re.DOTALL) else 3):
            return kind
    if re.search(rb"[\0-\x08]", head[:64]) and b"TRIMBLE" in head[:71]:  # last, as any log may name its receiver
        return Kind.TRIMBLE
    return Kind.BINARY if re.search(rb"[\0-\x08\x0e-\x19]", text) else Kind.TEXT


def refusal(found: list[tuple[str, Kind]], name: str, needed: str) -> str:
    """Why `name`, which holds the named things in `found`, cannot serve as the `needed` data."""
    if not found:
        return f"{name} is empty: it holds no files. {_REMEDIES[Kind.EMPTY]}"
    # Raw logs and failed downloads explain more than the notes and orbits that lie beside them.
    bystanders = (*GNSS_TEXT, Kind.TEXT, Kind.BINARY, Kind.MEDIA, Kind.RICH_TEXT)
    ranked = sorted(found, key=lambda item: item[1] in bystanders)
    first, kind = ranked[0]
    if len(found) == 1:
        return f"{first} is {kind.value}, but {needed} is needed here. {_REMEDIES[kind]}"
    lines = [f"  {member} is {its_kind.value}" for member, its_kind in ranked[:5]]
    lines += [f"  and {len(found) - 5} more"] * (len(found) > 5)
    remedy = "Name the RINEX files themselves." if kind in bystanders else f"{first}: {_REMEDIES[kind]}"
    return "\n".join([f"{name} holds no {needed}.", *lines, remedy])
