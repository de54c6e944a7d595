"""RINEX 3.04 files, of a simulation or of a receiver's own log."""
