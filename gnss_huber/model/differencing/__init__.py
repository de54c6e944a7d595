"""From two receivers' observations to single differences, rover minus base."""
