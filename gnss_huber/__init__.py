"""Robust post-processing of GNSS baselines."""
