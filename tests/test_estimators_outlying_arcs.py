"""The paper's methods with an arc that the others contradict, though its code and phase agree."""

import numpy as np
import pytest
import xarray as xr
from faults import rms
from stations import replaced, tracks

from stecal import ArcMethod, DataWarning, SatelliteMethod

pytestmark = pytest.mark.filterwarnings("error")


def arc_of_a_satellite_with_two():
    """Its mask, and the satellite."""
    arc = tracks(45.0).arc
    lengths = [np.sort(np.bincount(column + 1, minlength=3)[1:])[-2] for column in arc.values.T]
    own = arc.values[:, np.argmax(lengths)]
    return arc == np.bincount(own[own >= 0]).argmax(), arc.sv.values[np.argmax(lengths)]


@pytest.mark.parametrize("method", [SatelliteMethod, ArcMethod])
def test_sound_data_give_the_papers_result(method):
    xr.testing.assert_identical(method()(tracks(45.0)), method(robust=False)(tracks(45.0)))


@pytest.mark.parametrize("method", [SatelliteMethod, ArcMethod])
def test_a_misshapen_arc_is_left_out_of_the_fit(method):
    clean, (chosen, sv) = tracks(45.0), arc_of_a_satellite_with_two()
    wave = 20 * np.sin(np.arange(clean.sizes["time"]) / 10)[:, None]
    spoiled = replaced(clean, clean.levelled_tec + chosen * wave)
    with pytest.warns(DataWarning, match=f"1 arc.* of {sv} do not follow"):
        found = method()(spoiled)
    without = method()(clean.assign(arc=clean.arc.where(~chosen, -1)))
    assert rms(found.bias - without.bias) < 1e-6
    assert rms(method(robust=False)(spoiled).bias - without.bias) > 0.5
    assert found.bias_std.where(chosen).min() > 10


def test_an_arc_at_another_level_gets_a_bias_of_its_own():
    clean, (chosen, sv) = tracks(45.0), arc_of_a_satellite_with_two()
    with pytest.warns(DataWarning, match=f"1 arc.* of {sv} .* a bias of their own"):
        found = SatelliteMethod()(replaced(clean, clean.levelled_tec + 30 * chosen))
    change = found.bias - 30 * chosen - SatelliteMethod()(clean).bias
    assert rms(change.drop_sel(sv=sv)) < 0.2
    assert rms(change.sel(sv=sv)) < 1.0
