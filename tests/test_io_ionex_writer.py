"""IONEX files hold the maps that were written, by our reader and by the format's own columns."""

import numpy as np
import pytest
import xarray as xr
from fortranformat import FortranRecordReader

from stecal import DataWarning, InputError
from stecal.io.ionex import read_ionex, write_ionex

pytestmark = pytest.mark.filterwarnings("error")

START = np.datetime64("2020-01-01", "ns")


def maps_of(latitude=(40, 42.5, 45), longitude=(0, 5, 10), seconds=(0, 900), **attrs):
    time = START + (1e9 * np.asarray(seconds)).astype("timedelta64[ns]")
    grid = {"time": time, "latitude": np.asarray(latitude), "longitude": np.asarray(longitude)}
    vtec = np.random.default_rng(0).uniform(-2, 150, [axis.size for axis in grid.values()])
    vtec[0, 0, 0] = np.nan
    variables = {"vtec": (tuple(grid), vtec), "vtec_std": (tuple(grid), 1 + vtec / 10)}
    return xr.Dataset(variables, grid, attrs)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "maps.inx"


@pytest.mark.parametrize(
    "grid",
    [
        {"latitude": np.arange(-87.5, 88, 2.5), "longitude": np.arange(-180, 181, 5)},
        {"latitude": [90, 0, -90], "longitude": np.arange(0, 360, 22.5)},
        {"latitude": np.arange(-0.3, 0.35, 0.1), "longitude": np.arange(-100.7, -99, 0.1)},
        {"longitude": [170, 175, 180, 185], "seconds": [0, 1, 86400 * 40]},
        {"longitude": [-170, -175, 180, 175], "seconds": [30]},
    ],
)
def test_maps_come_back_to_a_twentieth_of_a_tecu(path, grid):
    maps = maps_of(**grid, shell_height=350e3)
    write_ionex(maps.transpose("longitude", ...), path)
    back = read_ionex(path)
    assert back.vtec.shape == maps.vtec.shape and back.shell_height == 350e3
    assert np.ptp(np.diff(back.longitude)) < 1e-9
    longitude = maps.longitude.values + 360 * (maps.longitude.values < back.longitude.values[0] - 1)
    places = {"latitude": maps.latitude.values, "longitude": longitude}
    back = back.sel(places, method="nearest", tolerance=1e-6).sel(time=maps.time)
    for name in maps:
        np.testing.assert_allclose(back[name], maps[name], rtol=0, atol=0.0501)


def test_the_records_are_in_the_columns_of_the_format(path):
    maps = maps_of(longitude=np.arange(-180, -90, 5))
    write_ionex(maps, path)
    lines = path.read_text("ascii").splitlines()
    records = {line[60:].strip(): line for line in reversed(lines)}

    def read(layout, label):
        return FortranRecordReader(layout).read(records[label])

    assert max(map(len, lines)) == 80 and lines[-1][60:].strip() == "END OF FILE"
    assert read("F8.1,12X,A1", "IONEX VERSION / TYPE") == [1.0, "I"]
    assert read("6I6", "EPOCH OF LAST MAP") == [2020, 1, 1, 0, 15, 0]
    assert read("I6", "INTERVAL") + read("I6", "# OF MAPS IN FILE") == [900, 2]
    assert read("2X,5F6.1", "LAT/LON1/LON2/DLON/H") == [45, -180, -95, 5, 450]
    row = lines.index(records["LAT/LON1/LON2/DLON/H"])
    values = FortranRecordReader("16I5").read(lines[row + 1])
    values += FortranRecordReader("2I5").read(lines[row + 2])
    assert values == np.rint(10 * maps.vtec[0, -1]).values.tolist()
    kinds = [line[69:72] for line in lines if line[60:].startswith("START OF")]
    assert kinds == ["TEC", "TEC", "RMS", "RMS"]


def test_no_value_becomes_the_mark_of_a_missing_one_and_no_uncertainty_zero(path):
    maps = maps_of()
    maps.vtec[1, 0], maps.vtec_std[1, 0] = [999.88, 999.92, 9999.9], [0.01, np.inf, 1]
    write_ionex(maps, path)
    back = read_ionex(path)
    np.testing.assert_allclose(back.vtec[1, 0], [999.8, 1000, 9999.9])
    np.testing.assert_allclose(back.vtec_std[1, 0], [0.1, np.nan, 1])

    maps.vtec[1, 0, 0] = 23456
    with pytest.warns(DataWarning, match="rounded to 1 TECu"):
        write_ionex(maps, path)
    np.testing.assert_allclose(read_ionex(path).vtec, maps.vtec, atol=0.5)


def test_maps_without_an_uncertainty_have_no_rms_maps(path):
    write_ionex(maps_of()[["vtec"]].isel(time=1), path)
    assert "RMS" not in path.read_text("ascii")


@pytest.mark.parametrize(
    ("maps", "cause"),
    [
        (maps_of(latitude=[40, 40.25, 40.5]), "latitudes, as it has one decimal"),
        (maps_of(longitude=[0, 5, 15]), "longitudes, as they are not evenly"),
        (maps_of(latitude=[40]), "at least two"),
        (maps_of(latitude=[80, 90, 100]), "not on the globe"),
        (maps_of(seconds=[0, 0.5]), "whole seconds"),
        (maps_of(seconds=[0, 0]), "distinct"),
        (maps_of(shell_height=450), "in metres"),
        (maps_of() * 1e16, "in TECu"),
        (maps_of().isel(time=[]), "no time"),
        (maps_of().expand_dims(run=2), "lies over run"),
        (maps_of().vtec, "not DataArray"),
    ],
)
def test_what_the_format_cannot_hold_is_refused(path, maps, cause):
    with pytest.raises(InputError, match=cause):
        write_ionex(maps, path)
    assert not list(path.parent.iterdir())


def test_a_published_file_is_written_again_without_loss(shared, path):
    maps = read_ionex(shared / "data/2020-001/codg0010.20i.Z")
    write_ionex(maps, path)
    xr.testing.assert_equal(read_ionex(path), maps)
