"""Readers of RINEX 2, 3 and 4 observation and navigation files."""

from gnss_huber.readers.rinex.reading import read_navigation, read_observations

__all__ = ["read_navigation", "read_observations"]
