"""Stage 3: the float solution."""
