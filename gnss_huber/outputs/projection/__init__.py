"""Coordinates in a map grid, and heights above a geoid."""
