"""Each antenna as it was really set up: the header's word, under whatever the user said."""

from dataclasses import replace

from gnss_huber.core.observations import Observations


def set_up(observations: Observations, role: str, height_m: float | None, lever_arms: bool = False) -> Observations:
    setups = tuple(replace(setup, at_phase_centre=lever_arms) for setup in observations.setups)
    warnings = height_warnings(observations, f"--{role}-height") if height_m is None else []
    return replace(observations, setups=setups, warnings=(*observations.warnings, *warnings))


def height_warnings(observations: Observations, flags: str) -> list[str]:
    if all(setup.height_known for setup in observations.setups):
        return []
    return [
        f"{observations.name} has no antenna height that can be read (ANTENNA: DELTA H/E/N), so zero is used, and "
        f"heights are wrong by the true one. Give it with {flags}."
    ]
