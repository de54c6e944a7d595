"""A flight's photos: which event is whose, the lists that photogrammetry programs read, and tagged copies."""

from gnss_huber.outputs.photos.lists import add_photos, closing_lines, fix_hint

__all__ = ["add_photos", "closing_lines", "fix_hint"]
