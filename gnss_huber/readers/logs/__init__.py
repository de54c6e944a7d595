"""Receivers' own logs: u-blox UBX, RTCM 3 and Septentrio SBF. This is imported only once a log has been found."""

from gnss_huber.readers.logs.log_file import Log, dated, open_log, orbits_beside
from gnss_huber.readers.logs.observations import observation_files

__all__ = ["Log", "dated", "observation_files", "open_log", "orbits_beside"]
