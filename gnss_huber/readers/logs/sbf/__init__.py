"""Septentrio blocks, by the SBF reference in the mosaic Reference Guide."""
