"""The parts of a page that works offline and prints well: its text, tables, plots and frame."""
