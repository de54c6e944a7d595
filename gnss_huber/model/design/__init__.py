"""The unknowns, and the design matrices of the block-angular model."""
