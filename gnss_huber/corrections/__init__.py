"""Published models of what lengthens a range or moves a station: troposphere, solid Earth tide and antennas."""

from gnss_huber.corrections._antenna import Antenna
from gnss_huber.corrections._antex import Calibrations, read_antex
from gnss_huber.corrections._tides import solid_tide_m
from gnss_huber.corrections._troposphere import mapping, zenith_delays_m

__all__ = ["Antenna", "Calibrations", "mapping", "read_antex", "solid_tide_m", "zenith_delays_m"]
