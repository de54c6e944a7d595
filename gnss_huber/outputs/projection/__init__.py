"""Coordinates in a map grid, and heights above a geoid. It loads PROJ, so it is imported only when asked for."""
