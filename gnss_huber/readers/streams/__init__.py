"""Bytes as they come from a serial port, a TCP server or an NTRIP caster."""
