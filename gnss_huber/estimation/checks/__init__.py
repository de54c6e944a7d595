"""Checks of the inputs and of our own answer, and the warnings that they give."""
