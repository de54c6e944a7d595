"""A simulation as files."""
