"""Robust post-processing of GNSS baselines with Huber's M-estimate."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gnss_huber.core.version import VERSION as __version__

if TYPE_CHECKING:
    from gnss_huber.core.errors import GnssHuberError, UsageError
    from gnss_huber.jobs.api import campaign, figures, inspect, open_results, process, read_observations, tables

__all__ = [
    "GnssHuberError",
    "UsageError",
    "__version__",
    "campaign",
    "figures",
    "inspect",
    "open_results",
    "process",
    "read_observations",
    "tables",
]


def __getattr__(name: str) -> Any:
    """Load each on first use, so that the command and `gnss_huber.solver` start without the GNSS code."""
    if name in __all__:
        return getattr(
            import_module("gnss_huber.core.errors" if name.endswith("Error") else "gnss_huber.jobs.api"), name
        )
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
