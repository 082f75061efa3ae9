import shutil

import numpy as np
import pytest
import xarray as xr
from batch_files import QUICK, station, threaded_client, write_days, write_orbits

from stecal import DataWarning, InputError, calibrate, read_result, write_result
from stecal.batch import _opening, calibrate_many, open_results


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """Two runs, of stations with other days, samplings, satellites and masks."""
    folder = tmp_path_factory.mktemp("opening")
    other = station("BBBB", 10.0, 240.0, "GE", days=2)
    orbits = write_orbits(folder, [0, 1], other)
    with threaded_client() as client:
        for files, mask in (
            (write_days(station(), folder, [0, 1]), 10),
            (write_days(other, folder, [1]), 20),
        ):
            calibrate_many(
                files, orbits, folder / "out", client=client, method=QUICK, elevation_mask=mask
            )
    return folder / "out"


def same_arcs(first, second):
    """Whether two numberings divide the observations alike."""
    pairs = set(zip(first.flat, second.flat, strict=True))
    return (-1, -1) in pairs and len(pairs) == len(set(first.flat)) == len(set(second.flat))


def test_an_arc_has_one_number_through_midnight_and_no_other_has_it(output):
    whole = open_results(output).arc.compute()
    window = calibrate(
        output.parent / "AAAA*", output.parent / "orbit*", method=QUICK, roti_window=900
    ).arc
    assert same_arcs(
        whole.sel(station="AAAA", time=window.time, sv=window.sv).values, window.values
    )
    assert np.intersect1d(*whole.values).tolist() == [-1]


def test_every_value_is_where_its_file_has_it(output):
    names = ["stec", "arc", "zenith_vtec", "satellite_dcb", "signals"]
    whole = open_results(output)[names].compute()
    assert dict(whole.sizes) == {"station": 2, "day": 2, "time": 288 + 576, "sv": whole.sv.size}
    counts = []
    for path in output.glob("*/*.nc"):
        day = read_result(path)
        part = whole.sel(station=day.station, day=day.day, time=day.time, sv=day.sv)
        for name in set(names) - {"arc"}:
            np.testing.assert_array_equal(part[name].values, day[name].values)
        assert same_arcs(part.arc.values, day.arc.values)
        counts.append([day.stec.count(), (day.arc >= 0).sum()])
    assert np.sum(counts, axis=0).tolist() == [whole.stec.count(), (whole.arc >= 0).sum()]


def test_nothing_is_taken_from_one_file_for_all(output):
    whole = open_results(output)
    assert whole.shell_height == 450e3
    assert not {"elevation_mask", "receiver", "station", "position"} & set(whole.attrs)
    np.testing.assert_array_equal(whole.elevation_mask, [[10, 10], [np.nan, 20]])
    np.testing.assert_allclose(whole.latitude, [[-35, -35], [np.nan, 10]])
    assert whole.position.dims == ("station", "day", "xyz")
    assert whole.observation_files.values.tolist() == [
        ["AAAA_0.rnx", "AAAA_1.rnx"],
        ["", "BBBB_1.rnx"],
    ]


def test_only_the_files_of_a_selection_are_read(output, monkeypatch):
    whole, opened, original = open_results(output), [], _opening._reading
    monkeypatch.setattr(_opening, "_reading", lambda path: opened.append(path) or original(path))
    whole.stec.sel(station="AAAA", time="2020-01-02").load()
    assert opened == [str(output.resolve() / "AAAA/AAAA_2020-01-02.nc")]


def test_a_selection_can_be_saved(output, tmp_path):
    part = open_results(output).sel(station=["BBBB"]).isel(time=slice(300, 310)).compute()
    part.to_netcdf(tmp_path / "part.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "part.nc").stec, part.stec)


def test_files_that_do_not_fit_are_reported(output, tmp_path):
    copy = shutil.copytree(output, tmp_path / "copy")
    whole, path = open_results(copy), copy / "AAAA/AAAA_2020-01-01.nc"
    day = read_result(path)
    day = day.assign_coords(time=day.time + np.timedelta64(1, "s")).assign(extra=("term", [1.0]))
    write_result(day, path)
    with pytest.raises(InputError, match="changed after"):
        whole.stec[0, 0].load()
    with pytest.warns(DataWarning, match="extra"):
        open_results(copy)
    path.write_bytes(b"damaged")
    with pytest.raises(InputError, match=r"AAAA_2020-01-01\.nc is gone, damaged"):
        open_results(copy)
