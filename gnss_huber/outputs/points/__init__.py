"""Surveyed points as a client gets them, from a baseline or a campaign alike."""
