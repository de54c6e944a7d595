"""The errors that a user can cause and mend. Each message says what was found, where, and what to do."""


class GnssHuberError(Exception):
    """The job could not be done with these files or this data. The command exits with status 1."""


class UsageError(GnssHuberError):
    """A flag, argument or config key is wrong. The command exits with status 2."""
