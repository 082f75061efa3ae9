import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from stations import station, tracks

import stecal
from stecal.synthetic import simulate

PROMISED = "stec stec_std vtec zenith_vtec bias arc elevation azimuth ipp_lat ipp_lon rot roti"


@pytest.fixture(scope="module")
def result():
    return stecal.calibrate(station(hours=6).observations, station(hours=6).orbits)


def test_the_result_keeps_the_contract(result):
    assert set(PROMISED.split()) <= set(result.data_vars)
    for name, variable in result.data_vars.items():
        assert {"units", "long_name"} <= set(variable.attrs), name
    assert (result.method, result.station, result.format_version) == ("bayes", "SIMU", 2)
    assert (result.elevation_mask, result.shell_height) == (10, 450e3)
    assert "GPS" in result.time.long_name
    assert ((result.arc >= 0) == result.stec.notnull()).all()
    xr.testing.assert_allclose(
        (result.stec + result.bias).variable, tracks(hours=6).levelled_tec.variable
    )


def test_the_same_input_gives_the_same_output_and_stays_as_it_was(result, capsys):
    observations = station(hours=6).observations
    before = observations.copy(deep=True)
    xr.testing.assert_identical(stecal.calibrate(observations, station(hours=6).orbits), result)
    xr.testing.assert_identical(observations, before)
    assert capsys.readouterr() == ("", "")


def test_plain_to_netcdf_round_trips(result, tmp_path):
    result.to_netcdf(tmp_path / "tec.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "tec.nc"), result)


def test_satellite_biases_in_nanoseconds(result):
    true = station(hours=6).truth.satellite_bias.sel(sv=result.sv) / -2.854
    assert abs(result.satellite_dcb - (true - true.mean())).median() < 0.3
    assert abs(result.satellite_dcb.mean()) < 1e-9


def test_an_estimator_of_ones_own_may_answer_by_satellite_and_add_variables():
    def lowest(tracks):
        bias = tracks.levelled_tec.min("time") - 3
        return xr.Dataset({"bias": bias.isel(sv=slice(None, None, -1)), "floor": 3.0})

    result = stecal.estimate(tracks(hours=6), lowest)
    np.testing.assert_allclose(result.stec.min("time"), 3)
    assert (result.method, result.floor, result.stec_std.count()) == ("lowest", 3, 0)


def test_negative_tec_is_warned_of_and_kept():
    with pytest.warns(stecal.DataWarning, match="negative, down to -2.00"):
        result = stecal.estimate(
            tracks(hours=6), lambda tracks: xr.Dataset({"bias": tracks.levelled_tec.min() + 2})
        )
    assert result.stec.min() == pytest.approx(-2)


def test_a_vague_result_is_warned_of():
    with pytest.warns(stecal.DataWarning, match="stec_std is over 10"):
        stecal.estimate(tracks(hours=6), lambda _: xr.Dataset({"bias": -500.0, "bias_std": 11.0}))


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ("best", "Give one of bayes"),
        (stecal.ArcMethod, "Give one of"),
        ("published", "biases="),
        (lambda tracks: 1.0, "must return"),
        (lambda tracks: xr.Dataset({"bias": ("arcs", [1.0])}), "time and sv"),
    ],
)
def test_bad_methods(method, cause):
    with pytest.raises(stecal.InputError, match=cause):
        stecal.calibrate(station(hours=2).observations, station(hours=2).orbits, method=method)


def test_calibrating_files_imports_no_dask_and_only_the_default_method_needs_scipy(tmp_path):
    simulate(40, 10, "2020-03-20", duration=7200, interval=60, systems="GE").write(tmp_path)
    script = (
        "import stecal, sys\n"
        "for method in ('arc', 'bayes'):\n"
        "    stecal.calibrate(sys.argv[1] + '/*.rnx', sys.argv[1] + '/*.sp3', method=method)\n"
        "    print(method, *{'dask', 'scipy'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, str(tmp_path)]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout.splitlines() == ["arc", "bayes scipy"]


def test_an_unknown_setting_is_named_before_any_file_is_read():
    with pytest.raises(
        TypeError, match=r"calibrate has no setting step\. It takes .*elevation_mask"
    ):
        stecal.calibrate("absent.rnx", "absent.sp3", step=600)


def test_an_estimator_cannot_overwrite_stec_or_the_tracks():
    prepared = tracks(hours=6)
    result = stecal.estimate(prepared, lambda tracks: tracks.assign(bias=-500.0, stec=0.0, arc=7))
    np.testing.assert_allclose(result.stec, prepared.levelled_tec + 500)
    np.testing.assert_array_equal(result.arc, prepared.arc)
    assert "code_tec" not in result
