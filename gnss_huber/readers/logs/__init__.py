"""Receivers' own logs: u-blox UBX, RTCM 3 and Septentrio SBF."""
