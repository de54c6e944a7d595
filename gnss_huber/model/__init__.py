"""From two receivers' observations to the blocks of the regression."""
