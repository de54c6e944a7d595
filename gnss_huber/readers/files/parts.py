"""Where a long observation file is cut, so that only a part of its text need be in memory."""

import re

import numpy as np

PART_BYTES = 8 << 20  # of at least a thousand epochs, from which a converter's habits can be told

# The line of an ordinary epoch, in RINEX 3 or 2. No header and no event reaches across one.
_EPOCH_LINE = re.compile(rb"\n((?:> \d\d| )[ \d]\d(?: [ \d]\d){5}\.\d{7}  0[-. \dGRECJSI]+\r*\n)")


def is_long(size: int) -> bool:
    """Enough for a part, and for a rest that is not much shorter."""
    return size > 1.5 * PART_BYTES


def seam(text: bytes, start: int = 0) -> tuple[int, int] | None:
    """The span of the line that ends the part at `start`, and also begins the next. None for the last part."""
    found = _EPOCH_LINE.search(text, start + PART_BYTES) if is_long(len(text) - start) else None
    return found.span(1) if found else None


def line_count(text: bytes) -> int:
    """Several times faster than `bytes.count`, and other threads run meanwhile."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
