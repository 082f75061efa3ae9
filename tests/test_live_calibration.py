"""LiveCalibration against the truth, and against itself when the epochs come otherwise."""

import shutil
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from live_servers import joined

import stecal
from stecal import DataWarning, InputError, LiveCalibration
from stecal.signals import metres_per_tecu, tecu_per_nanosecond
from stecal.synthetic import Errors, simulate

NO_REFIT = {"refit_interval": 86400}  # but for those of a cold start


@pytest.fixture(scope="module")
def station():
    return simulate(40, 15, "2024-03-20T22:00", duration=4 * 3600, errors=Errors(slips=12), seed=1)


@pytest.fixture(scope="module")
def whole(station):
    return LiveCalibration(station.orbits, refit_interval=3600).update(station.observations)


def epochs(station, start, stop):
    return station.observations.isel(time=slice(start, stop)).copy(deep=True)


def run(station, observations, **options):
    return LiveCalibration(station.orbits, **(NO_REFIT | options)).update(observations)


def rms(values):
    return float((values**2).mean() ** 0.5)


def highest(result):
    return result.elevation.min("time", skipna=False).idxmax("sv").item()


def test_it_starts_with_wide_bars_that_narrow_and_hold_the_truth(station, whole):
    error = whole.stec - station.truth.stec
    first, last = {"time": slice(10)}, {"time": slice(-120, None)}
    assert whole.stec_std[first].min() > 20
    assert whole.stec_std[last].median() < 4
    assert rms(error[last]) < 3
    assert (abs(error) < 2 * whole.stec_std).sum() / error.count() > 0.9
    zenith_error = whole.zenith_vtec - station.truth.zenith_vtec
    assert (abs(zenith_error) < 2 * whole.zenith_vtec_std).mean() > 0.9
    assert rms(zenith_error[last]) < 2


def test_it_gives_every_observation_that_the_whole_record_gives(station, whole):
    batch = stecal.calibrate(station.observations, station.orbits).reindex_like(whole)
    assert not (batch.stec.notnull() & whole.stec.isnull()).any()
    assert rms((whole.vtec - batch.vtec)[-120:]) < 1.5
    assert float(abs(whole.rot - batch.rot).max()) < 1e-6
    # The window of the whole record's ROTI is centred, and so ends five epochs later.
    difference = abs(whole.roti - batch.roti.shift(time=5))
    assert difference.count() > 0.8 * batch.roti.count()
    assert difference.quantile(0.9) < 1e-6


def test_neither_the_cuts_nor_later_data_change_a_result(station, whole):
    cuts = [0, 1, 2, 3, 12, 13, 14, 15, 31, 32, 90, 119, 120, 121, 122, 123, 150]
    live = LiveCalibration(station.orbits, refit_interval=3600)
    pieces = [
        live.update(epochs(station, *ends).dropna("sv", how="all", subset=["C1C"]))
        for ends in pairwise(cuts)
    ]
    expected = joined([whole.isel(time=slice(150))])
    xr.testing.assert_allclose(joined(pieces), expected, atol=1e-4, rtol=0)


def test_slips_are_taken_out_as_they_happen(station, whole):
    """Within an arc, and from one to the next, the phase follows the true TEC."""
    change = (whole.stec - station.truth.stec).diff("time")
    at_slips = change.where(station.truth.slip)
    refits = change.median("sv") != change.median("sv").clip(-0.05, 0.05)
    assert at_slips.count() > 10
    assert abs(at_slips.where(~refits)).max() < 0.45  # the least slip is 0.51 TECu


@pytest.mark.parametrize("cycles", [(1, 0), (0, -1), (1, 1), (5, 5), (40000, -7)])
def test_an_unflagged_slip_leaves_no_step(station, cycles):
    observations = epochs(station, 0, 12)
    clean = run(station, observations)
    sv = highest(clean)
    for name, count in zip(("L1C", "L2W"), cycles, strict=True):
        observations[name].loc[observations.time[10:], sv] += count
    slipped = run(station, observations).sel(sv=sv)
    assert abs(slipped.stec - clean.stec.sel(sv=sv)).max() < 0.15
    assert np.isnan(slipped.rot[10])


def test_a_flare_on_all_satellites_is_no_slip(station):
    observations = epochs(station, 0, 12)
    clean = run(station, observations)
    for band, frequency in (("1C", 1575.42e6), ("2W", 1227.6e6)):
        delay = 40.3e16 * 3.0 / frequency**2
        observations[f"C{band}"][10:] += delay
        observations[f"L{band}"][10:] -= delay * frequency / 299792458
    step = (run(station, observations).stec - clean.stec)[-1]
    assert step.median() == pytest.approx(3.0, abs=0.05)


def test_repeated_late_and_misdated_epochs_are_counted_and_change_nothing(station):
    clean = run(station, epochs(station, 0, 10))
    ahead = epochs(station, 6, 7)
    ahead["time"] = ahead.time + np.timedelta64(90, "m")
    parts = [epochs(station, 0, 5), epochs(station, 3, 6), ahead, epochs(station, 6, 10)]
    with pytest.warns(DataWarning, match="do not fit the orbits"):
        result = run(station, xr.concat([*parts, epochs(station, 2, 3)], "time"))
    xr.testing.assert_allclose(result, clean, atol=1e-4)
    assert (result.dropped_late_epochs, result.dropped_misdated_epochs) == (3, 1)


def test_epochs_wait_for_no_orbits_but_may_be_given_again(station):
    live = LiveCalibration()
    nothing = live.update(epochs(station, 0, 3))
    assert nothing.sizes["time"] == 0
    assert nothing.dropped_no_orbit == epochs(station, 0, 3).C1C.count()
    assert live.update(epochs(station, 0, 3), station.orbits).sizes["time"] == 3


@pytest.fixture(scope="module")
def warm(station, tmp_path_factory):
    """The result of the first 90 epochs, and a function for a calibration that goes on from it."""
    state = tmp_path_factory.mktemp("warm")
    with LiveCalibration(station.orbits, state=state, refit_interval=1200) as live:
        before = live.update(epochs(station, 0, 90))

    def resumed():
        copy = shutil.copytree(state, tmp_path_factory.mktemp("resumed") / "state")
        return LiveCalibration(state=copy, refit_interval=1200)

    return before, resumed


@pytest.mark.parametrize("is_named", [True, False])
def test_another_receiver_gets_biases_of_its_own(station, warm, is_named):
    before, live = warm[0], warm[1]()
    old_biases = live._run.state.forecast.biases
    old_dcbs = live._run.state.forecast.dcbs["receiver_dcb"]
    later = epochs(station, 100, 150)
    later["C2W"] += 60 * metres_per_tecu(1575.42e6, 1227.6e6)
    later.attrs["receiver"] = "ANOTHER" if is_named else later.attrs["receiver"]
    with pytest.warns(DataWarning, match="estimated anew"):
        after = live.update(later)
    error = after.stec - station.truth.stec
    assert (before.receiver_number.max(), after.receiver_number[-1]) == (0, 1)
    assert (abs(error) < 2.5 * after.stec_std).sum() / error.count() > 0.95
    assert rms(error) < 10
    old, new = (
        {b["key"]: b["bias"] for b in x} for x in (old_biases, live._run.state.forecast.biases)
    )
    dcbs = live._run.state.forecast.dcbs["receiver_dcb"]
    change = np.nanmedian(dcbs - old_dcbs) * tecu_per_nanosecond(1575.42e6, 1227.6e6)
    assert change == pytest.approx(60, abs=10)
    assert np.median([new[key] - old[key] for key in new.keys() & old]) == pytest.approx(60, abs=5)


def test_between_refits_a_code_that_steps_for_good_widens_only_its_own_bars(station, warm):
    observations = epochs(station, 90, 110)
    clean = warm[1]().update(observations)
    sv = highest(clean)
    observations["C2W"].loc[observations.time[5:], sv] += 10.0  # 95 TECu
    result = warm[1]().update(observations)
    assert abs(result.stec - clean.stec).max() < 3
    assert (result.stec_std > clean.stec_std + 0.1)[-1].to_series().loc[lambda x: x].index == [sv]


def test_a_satellite_falls_back_on_another_signal_and_returns(station):
    observations = epochs(station, 0, 12)
    clean = run(station, observations)
    sv = highest(clean)
    observations["C2L"], observations["L2L"] = observations.C2W + 2, observations.L2W + 1234
    observations["C2W"].loc[observations.time[3:9], sv] = np.nan
    result = run(station, observations).sel(sv=sv)
    assert result.signals == "C1C C2W L1C L2W; C1C C2L L1C L2W"
    assert result.signal.values.tolist() == [0, 0, 0, -1, -1, -1, 1, 1, 1, 1, 0, 0]
    assert abs(result.stec - clean.stec.sel(sv=sv)).max() < 1


def test_glonass_and_sparse_epochs_follow_the_truth():
    station = simulate(50, 5, "2024-03-20", duration=3600, interval=300, systems="R")
    result = run(station, station.observations)
    expected = station.truth.stec.diff("time") / 5
    assert result.rot.count() > 0.8 * result.stec.count()
    assert abs(result.rot - expected).max() < 0.03


def test_a_long_silence_is_a_cold_start(station):
    live = LiveCalibration(station.orbits, history=1800, **NO_REFIT)
    warm = live.update(epochs(station, 0, 30)).stec_std[-1].min()
    assert live.update(epochs(station, 200, 202)).stec_std.min() > max(warm, 30)


def test_files_and_a_single_epoch_without_a_position_are_taken(station, tmp_path):
    short = simulate(40, 15, "2024-03-20T22:00", duration=120)
    files, orbits = short.write(tmp_path)
    assert LiveCalibration(orbits).update(files).sizes["time"] == 4
    epoch = station.observations.isel(time=0)
    position = epoch.attrs.pop("position")
    result = LiveCalibration(station.orbits, station="ROOF").update(epoch)
    assert (result.station, result.position_source) == ("ROOF", "code solution")
    assert np.linalg.norm(result.position - position) < 100


def test_another_station_and_bad_arguments_are_refused(station):
    live = LiveCalibration(station.orbits)
    live.update(epochs(station, 0, 2))
    other = simulate(42, 15, "2024-03-20T22:01", duration=60, orbits=station.orbits)
    with pytest.raises(InputError, match="222 km away"):
        live.update(other.observations)
    for options in (
        *({"refit_interval": 0}, {"history": "2d"}, {"mask": 5}, {"state": 5}),
        *({"systems": "X"}, {"systems": "GS"}),
    ):
        with pytest.raises(InputError, match=next(iter(options))):
            LiveCalibration(**options)
    with pytest.raises(InputError, match="read_orbits"):
        LiveCalibration(station.observations)


def test_sbas_is_left_out_as_by_calibrate(station):
    observations = epochs(station, 0, 2)
    observations["sv"] = [*observations.sv.values[:-1], "S36"]
    assert "S36" not in run(station, observations).sv


def test_its_noisy_bias_is_not_taken_for_a_code_bias(whole, tmp_path):
    with pytest.raises(InputError, match="live result"):
        stecal.code_biases(whole)
    with pytest.raises(InputError, match="live result"):
        stecal.write_biases(whole, tmp_path / "live.bia")
