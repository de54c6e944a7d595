"""Values as people type them, on a command line, in a config file or in Python.

Each reader takes text or an already typed value, returns the one canonical form, and raises BadValueError with a
finding that says what it expected. Reading a canonical form again changes nothing.
"""
