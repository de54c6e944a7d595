"""The one list of settings, and values as people type them."""

from gnss_huber.settings.options import BASE_KEYS, DEFAULTS, OPTIONS, Option, Settings, canonical_key, read_keys

__all__ = ["BASE_KEYS", "DEFAULTS", "OPTIONS", "Option", "Settings", "canonical_key", "read_keys"]
