"""The one list of settings, and values as people type them."""

from gnss_huber.settings.options import (
    BASE_KEYS,
    DEFAULTS,
    OPTIONS,
    REPEATED_KEYS,
    Option,
    Settings,
    canonical_key,
    each_name,
    is_site_file,
    read_keys,
)

__all__ = [
    "BASE_KEYS",
    "DEFAULTS",
    "OPTIONS",
    "REPEATED_KEYS",
    "Option",
    "Settings",
    "canonical_key",
    "each_name",
    "is_site_file",
    "read_keys",
]
