"""Broadcast orbits, whichever kind of log carried them."""
