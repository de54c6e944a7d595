"""Integer ambiguities, where the data supports them. docs/fixing.md describes the method."""
