"""Datasets given in place of files."""

import numpy as np
import pytest
import xarray as xr
from observation_files import count_true, rinex, saved, seconds_of

from stecal.errors import DataWarning, InputError
from stecal.io.observations import read_observations


def test_a_dataset_of_ours_comes_back_identical_even_from_netcdf(tmp_path):
    read = read_observations(saved(tmp_path, rinex(3.04)))
    read.to_netcdf(tmp_path / "saved.nc")
    xr.testing.assert_identical(read_observations(xr.load_dataset(tmp_path / "saved.nc")), read)


def test_a_foreign_dataset_is_brought_to_form_and_left_unchanged(tmp_path):
    read = read_observations(saved(tmp_path, rinex(3.04))).drop_vars("channel")
    foreign = read.assign_coords(
        sv=["E11", "G 5", "17", "R03"], time=read.time - np.timedelta64(14, "s")
    )
    foreign = foreign.isel(time=[3, 1, 2]).transpose().assign_attrs(time_system="BDT")
    foreign["L1Clli"] = foreign.L1C * np.nan
    foreign["C1C"] = foreign.C1C * 0
    before = foreign.copy(deep=True)
    formed = read_observations(foreign, systems="G")
    assert (seconds_of(formed), count_true(formed)) == ([30, 60, 90], 3 * 2 * 4)
    assert not formed.L1Clli.any()
    xr.testing.assert_identical(foreign, before)


@pytest.mark.parametrize("dataset", [xr.Dataset(), xr.Dataset(coords={"time": [0], "sv": ["G01"]})])
def test_other_things_are_refused(dataset):
    with pytest.raises(InputError, match="read_observations"):
        read_observations([dataset])


def test_what_has_no_time_or_satellite_is_counted(tmp_path):
    read = read_observations(saved(tmp_path, rinex(3.04))).drop_vars("channel")
    time = np.where(np.arange(6) == 2, np.datetime64("NaT", "ns"), read.time.values)
    with pytest.warns(DataWarning, match="1 epoch.*without a time; 6 record"):
        formed = read_observations(read.assign_coords(time=time, sv=["X11", "G05", "G17", "R03"]))
    assert (formed.dropped_corrupt_epochs, formed.dropped_corrupt_records) == (1, 6)
    assert count_true(formed) == 5 * 3 * 5
