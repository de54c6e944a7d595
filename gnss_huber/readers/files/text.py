"""Text as any editor or system saved it, brought to one spelling."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_PADDING = b"\0\x1a"  # what preallocating loggers and DOS leave at the end


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, by the mark or, in mostly ASCII text, by where the zero bytes fall."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros = tuple(byte == 0 for byte in data[:32])
    for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        if len(zeros) >= 4 and zeros == tuple(byte == 0 for byte in ("a" * 16).encode(encoding)[: len(zeros)]):
            return encoding
    return None


def plain_bytes(data: bytes) -> bytes:
    """ASCII-compatible bytes with `\\n` line ends, and no byte-order marks or padding. Clean data is not copied."""
    if encoding := _wide_encoding(data):
        data = data.decode(encoding, errors="replace").encode()
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")  # files joined end to end have marks in the middle
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(_PADDING)
    return data.replace(b"\x1a", b"")


def fixed_columns(data: bytes) -> bytes:
    """Undo what editors and web pages do to the spaces and signs of a format that counts columns."""
    if not data.isascii():
        data = data.replace("\N{NO-BREAK SPACE}".encode(), b" ").replace("\N{MINUS SIGN}".encode(), b"-")
    if b"\0" in data:
        # A few pad a name in the header. Many stand for a block that was never written.
        data = re.sub(rb"\0{61,}", b"\n", data).replace(b"\0", b" ")
    return data.expandtabs(8) if b"\t" in data else data


def decoded(data: bytes) -> str:
    """UTF-8 where the bytes are valid as such, and otherwise the Windows code page for western languages.

    Each byte is judged on its own, so that a stray one does not garble the rest.
    """
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", errors="replace"),
        data.decode(errors="surrogateescape"),
    )


def printable(text: str) -> str:
    """Without control characters, which would act on a terminal."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)
