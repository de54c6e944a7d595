"""Stage 1: the checks of the inputs, and their repairs.

Huber's loss protects against a minority of bad rows. These checks catch faults of all rows at once, which the position,
the ambiguities or the noise level would absorb. docs/checks.md lists them.
"""
