"""The errors that a user can cause and mend. Each is raised with a Finding, whose words are its message."""

import errno
from collections.abc import Callable

from gnss_huber.core.findings import Finding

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
