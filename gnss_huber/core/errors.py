"""The errors that a user can cause and mend. Each is raised with a Finding, whose words are its message."""

import errno
from collections.abc import Callable

from gnss_huber.core.findings import Finding
from gnss_huber.core.version import VERSION

DEBUG_VARIABLE = "GNSS_HUBER_DEBUG"
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)  # the ways in which systems report a full disk


class GnssHuberError(Exception):
    """The job could not be done with these files or this data. The command exits with status 1."""

    words: Callable[[Finding], str] = str  # a job whose settings are no flags puts its own here

    def __str__(self) -> str:
        return self.words(self.finding)

    @property
    def finding(self) -> Finding:
        """Its code, file, span, figures and the key of the setting that helps."""
        cause = self.args[0] if self.args else ""
        return cause if isinstance(cause, Finding) else Finding("other", text=super().__str__())


class UsageError(GnssHuberError):
    """A flag, argument or config key is wrong. The command exits with status 2."""


class BadValueError(UsageError, ValueError):
    """Text that is not the number, time or name that was expected. Whoever catches it adds where it stood."""


def finding_of(error: BaseException) -> Finding:
    """What to tell the user of any failure."""
    if isinstance(error, GnssHuberError):
        return error.finding
    if isinstance(error, MemoryError):
        return Finding("out-of-memory")
    if isinstance(error, OSError) and error.filename:
        return Finding("path-unusable", error.filename, cause=error.strerror)
    if isinstance(error, OSError) and error.errno in NO_ROOM:
        return Finding("stream-unwritable", cause=error.strerror)
    advice = Finding("run-with-debug", variable=DEBUG_VARIABLE)
    return Finding("own-fault", version=VERSION, kind=type(error).__name__, text=str(error), advice=advice)
