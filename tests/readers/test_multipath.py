import made_up_rinex as made
import numpy as np
import pytest
from shared_data import SHARED, needs_shared

import gnss_huber

WAVELENGTH_M = {"1": 299_792_458 / 1575.42e6, "5": 299_792_458 / 1176.45e6}


@pytest.mark.parametrize(("slip", "clock_jump_m"), [(0, 0), (7, 0), (0, 299_792.458)])
def test_only_the_codes_own_error_is_left(save, slip, clock_jump_m):
    """The range, a fast ionosphere, a slip and a reset of the clock in the code all drop out."""

    def write(epoch, _, name):
        range_m, wavelength_m, late = 2e7 + 400 * epoch, WAVELENGTH_M[name[1]], epoch >= 20
        delay_m = (5 + 0.3 * epoch) * (wavelength_m / WAVELENGTH_M["1"]) ** 2
        code_m = range_m + delay_m + (-1) ** epoch * int(name[1]) / 10 + clock_jump_m * late
        return f"{code_m if name[0] == 'C' else (range_m - delay_m) / wavelength_m + slip * late:14.3f}  "

    data = made.observations(
        3.04, epochs=range(40), satellites=["G05"], names=["C1C", "L1C", "C5Q", "L5Q"], write=write
    )
    facts = gnss_huber.inspect(save(data))["systems"]["G"]
    assert [one["multipath_rms_m"] for one in facts["signals"].values()] == pytest.approx([0.1, 0.5], abs=0.002)
    assert facts["unflagged_slips"] == bool(slip)


def test_one_band_gives_no_figure(save):
    facts = gnss_huber.inspect(save(made.observations(3.04, epochs=range(20), names=["C1C", "L1C"])))
    assert facts["systems"]["G"]["signals"]["1C"]["multipath_rms_m"] is None


@needs_shared
def test_a_real_stations_figures_are_those_of_gnssmultipath():
    """Version 2.2.0, with no elevation mask and ionLimit=0.11/30."""
    theirs_m = {"G1C": 0.388, "G1W": 0.280, "G2W": 0.275, "G2X": 0.423, "G5X": 0.221, "E1X": 0.274, "E5X": 0.168}
    systems = gnss_huber.inspect(SHARED / "baselines/wettzell-2m/rover.obs.gz")["systems"]
    ours_m = [systems[name[0]]["signals"][name[1:]]["multipath_rms_m"] for name in theirs_m]
    np.testing.assert_allclose(ours_m, list(theirs_m.values()), rtol=0.1)
