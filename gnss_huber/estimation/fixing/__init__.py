"""Stage 4: integer ambiguities, where the data supports them. docs/fixing.md describes the method."""
