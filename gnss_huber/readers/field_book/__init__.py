"""A field book: which point the rover stood on, from when to when, and on how long a pole."""

from gnss_huber.readers.field_book.visits import FieldBook, Visit, read_field_book

__all__ = ["FieldBook", "Visit", "read_field_book"]
