"""Stage 2: from the screened observations to the linearised and weighted model."""
