"""What one receiver's own measurements tell of their quality, with no orbits and no second receiver."""
