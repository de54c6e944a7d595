"""What a file is, by its first bytes and never by its name, and what to tell someone who gave the wrong kind."""

import re
from enum import Enum
from typing import NamedTuple

from gnss_huber.core.findings import Finding
from gnss_huber.readers.files.text import fixed_columns, plain_bytes

HEAD_BYTES = 16384

# The first record of a RINEX file: a version, a type, and the label, which may be cut short or out of its column.
_VERSION_LABEL = re.compile(rb"(C?)RINEX *VERS(?:I(?:ON?)?)? *(?:/ *(?:T(?:Y(?:PE?)?)?)?)? *", re.IGNORECASE)
_VERSION_AND_TYPE = re.compile(rb" *(\d+(?:[.,]\d*)?) +(\S.*)")
_LABEL_COLUMN = 60


class Kind(Enum):
    """Each value is the code of the words that complete "The file is ..."."""

    OBSERVATION = "kind-observation"
    NAVIGATION = "kind-navigation"
    OTHER_RINEX = "kind-other-rinex"
    HEADERLESS = "kind-headerless"
    SP3 = "kind-sp3"
    ANTEX = "kind-antex"
    EMPTY = "kind-empty"
    WEB_PAGE = "kind-web-page"
    POINTER = "kind-pointer"
    UBX = "kind-ubx"
    SBF = "kind-sbf"
    NOVATEL = "kind-novatel"
    UNICORE = "kind-unicore"
    RTCM = "kind-rtcm"
    JAVAD = "kind-javad"
    BINEX = "kind-binex"
    SBP = "kind-sbp"
    HEMISPHERE = "kind-hemisphere"
    SKYTRAQ = "kind-skytraq"
    TRIMBLE = "kind-trimble"
    LEICA = "kind-leica"
    ANDROID = "kind-android"
    NMEA = "kind-nmea"
    POSITIONS = "kind-positions"
    OTHER_ARCHIVE = "kind-other-archive"
    LOCKED = "kind-locked"
    RICH_TEXT = "kind-rich-text"
    MEDIA = "kind-media"
    BINARY = "kind-binary"
    TEXT = "kind-text"

    @property
    def finding(self) -> Finding:
        return Finding(self.value)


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
REMEDIES = {
    **{kind: Finding("convert-with-convbin", format=name) for kind, name in _CONVBIN_FORMATS.items()},
    Kind.UNICORE: Finding("convert-unicore"),
    Kind.SBP: Finding("convert-sbp"),
    Kind.BINARY: Finding("convert-to-rinex"),
    **dict.fromkeys((Kind.NAVIGATION, Kind.SP3, Kind.OTHER_RINEX, Kind.POSITIONS, *LOGS), Finding("order-of-files")),
    Kind.OBSERVATION: Finding("several-observation-files", order=Finding("order-of-files")),
    Kind.TRIMBLE: Finding("convert-trimble"),
    Kind.LEICA: Finding("convert-leica"),
    Kind.ANDROID: Finding("convert-android"),
    Kind.NMEA: Finding("log-raw-messages"),
    Kind.HEADERLESS: Finding("get-whole-rinex"),
    Kind.ANTEX: Finding("give-as-antex"),
    Kind.EMPTY: Finding("get-file-again"),
    Kind.WEB_PAGE: Finding("sign-in-and-download"),
    Kind.POINTER: Finding("pull-git-lfs"),
    Kind.OTHER_ARCHIVE: Finding("unpack-other-archive"),
    Kind.LOCKED: Finding("unpack-locked"),
    Kind.MEDIA: Finding("check-right-file"),
    Kind.RICH_TEXT: Finding("give-plain-rinex"),
    Kind.TEXT: Finding("check-rinex-start"),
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
_NMEA_LINE = re.compile(rb"\$[A-Z]{4,6},[ -~]*\r?\n")
_SAMPLE_BYTES = 1 << 19  # in which chance gives three marks of three bytes once in 200,000 files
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


def foreign_kind(data: bytes) -> Kind | None:
    """The maker's format that we do not read, if its messages lie among others."""
    sample = _NMEA_LINE.sub(b"", data[: 16 * _SAMPLE_BYTES])[:_SAMPLE_BYTES]
    foreign = ((kind, pattern) for kind, pattern in _MESSAGES if kind not in (*LOGS, Kind.NMEA))
    counts = {kind: len(re.findall(pattern, sample, re.DOTALL)) for kind, pattern in foreign}
    return max(counts, key=counts.__getitem__) if max(counts.values()) >= 3 else None


def refusal(found: list[tuple[str, Kind]], name: str, needed: str) -> Finding:
    """Why `name`, which holds the named things in `found`, cannot serve. `needed` is the code for what would."""
    if not found:
        return Finding("holds-no-files", name, remedy=REMEDIES[Kind.EMPTY])
    # Raw logs and failed downloads explain more than the notes and orbits that lie beside them.
    bystanders = (*GNSS_TEXT, Kind.TEXT, Kind.BINARY, Kind.MEDIA, Kind.RICH_TEXT)
    ranked = sorted(found, key=lambda item: item[1] in bystanders)
    first, kind = ranked[0]
    if len(found) == 1:
        return Finding("wrong-kind", first, kind=kind.finding, needed=Finding(needed), remedy=REMEDIES[kind])
    members = [Finding("file-of-kind", member, kind=its_kind.finding) for member, its_kind in ranked[:5]]
    members += [Finding("more-files", count=len(found) - 5)] * (len(found) > 5)
    remedy = Finding("name-rinex-files") if kind in bystanders else Finding("for-file", first, remedy=REMEDIES[kind])
    return Finding("wrong-kinds", name, needed=Finding(needed), members=members, remedy=remedy)
