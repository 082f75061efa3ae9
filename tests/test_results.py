from copy import copy

import numpy as np
import pytest
import xarray as xr
from made_up_results import result, results

from stecal import DataWarning, InputError, code_biases
from stecal.results import each_station, one_station, per_station, stack_stations
from stecal.signals import tecu_per_nanosecond


def assert_same(restored, original):
    """Equal in all but the number of the first arc."""
    shift = restored.arc.max() - original.arc.max()
    arc = restored.arc.copy(data=np.where(restored.arc >= 0, restored.arc - shift, -1))
    original = original.sel(sv=restored.sv)
    assert restored.stec.count() == original.stec.count() > 0
    xr.testing.assert_identical(restored.assign(arc=arc), original)


def test_the_layout_is_that_of_opened_results():
    first, second = results()
    stacked = stack_stations([second, first])
    assert stacked.station.values.tolist() == ["AAAA", "BBBB"]
    assert stacked.stec.dims == ("station", "time", "sv")
    assert stacked.signals.dims == stacked.satellite_dcb.dims == ("station", "day", "sv")
    assert stacked.position.dims == ("station", "day", "xyz")
    assert stacked.shell_height == 450e3 and "latitude" not in stacked.attrs
    np.testing.assert_allclose(stacked.latitude, [[45, np.nan], [47, 47]])
    np.testing.assert_array_equal(
        stacked.dropped_below_mask.sum("day"), [one.dropped_below_mask for one in results()]
    )
    arcs = [set(np.unique(one)) - {-1} for one in stacked.arc.values]
    assert not arcs[0] & arcs[1]


def test_stations_come_back_as_they_went_in():
    extended = [
        one.assign(
            weights=(("term", "time"), np.ones((size, one.time.size))),
            spectrum=("degree", np.arange(size)),
            flag=one.stec > 20,
        ).assign_coords(
            degree=np.arange(size) + size, receiver_number=("time", [0] * one.time.size)
        )
        for one, size in zip(results(), (2, 3), strict=True)
    ]
    for restored, original in zip(each_station(stack_stations(extended)), extended, strict=True):
        assert restored.spectrum.dtype == original.spectrum.dtype
        assert_same(restored, original.transpose("time", "sv", ...))


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("dims", [["sv"], ["time"], ["sv", "time"]])
def test_one_satellite_or_epoch_gets_its_axes_back(stacked, dims):
    original = results()[1]
    sv = original.sv.values[original.stec[200].notnull()][0]
    labels = {dim: {"sv": sv, "time": original.time.values[200]}[dim] for dim in dims}
    source = stack_stations(results()).sel(station="BBBB") if stacked else original
    restored = one_station(source.sel(labels))
    expected = original.sel(time=restored.time, sv=restored.sv)
    assert restored.stec.count() == original.stec.sel(labels).count()
    xr.testing.assert_equal(restored.drop_vars("arc"), expected.drop_vars("arc"))
    np.testing.assert_array_equal(restored.position, original.position)


def test_a_masked_dataset_keeps_its_stations_and_arcs():
    stacked = stack_stations(results()).isel(time=slice(0, 20))
    restored = one_station(stacked.where(stacked.elevation > 30).sel(station="AAAA"))
    assert restored.latitude == pytest.approx(45) and restored.zenith_vtec.dims == ("time",)
    assert restored.satellite_dcb.dims == ("sv",)
    np.testing.assert_array_equal(restored.arc >= 0, restored.elevation > 30)


def test_days_with_other_signals_are_joined():
    first = result()
    second = first.assign_coords(
        time=first.time + np.timedelta64(1, "D"), signals=first.signals.str.replace("1C", "1W")
    ).assign(receiver_dcb=first.receiver_dcb + 1)
    stacked = stack_stations([first, second])
    joined = one_station(stacked)
    assert set(joined.signals.values) == {"C1C C2W L1C L2W; C1W C2W L1W L2W"}
    assert np.unique(joined.signal.sel(time="2020-03-21")).tolist() == [-1, 1]
    np.testing.assert_allclose(joined.receiver_dcb, first.receiver_dcb + 0.5)
    assert joined.dropped_below_mask == 2 * first.dropped_below_mask
    for restored, original in zip(each_station(stacked, by_day=True), [first, second], strict=True):
        assert_same(restored, original)
    assert_same(one_station(stacked.sel(time="2020-03-21")), second)
    assert (one_station(stacked.isel(day=0)).signal.sel(time="2020-03-21") == -1).all()


def test_a_station_has_receiver_numbers_only_if_its_own_receiver_changed():
    changed = result().assign_coords(receiver_number=("time", np.arange(120) // 60))
    first, second = each_station(stack_stations([changed, results()[1]]))
    xr.testing.assert_identical(first.receiver_number, changed.receiver_number)
    assert "receiver_number" not in second


def test_a_function_of_one_station_fills_the_stacked_layout():
    stacked = stack_stations(results())
    for selection in (stacked, stacked.sel(sv="G05"), stacked.isel(station=1, time=-1)):
        answer = per_station(lambda one: one[["stec"]] + one.latitude, selection, ["stec"])
        expected = selection.stec + selection.latitude.max("day")
        xr.testing.assert_allclose(answer.stec, expected)


def test_what_cannot_be_stacked_is_refused():
    with pytest.raises(InputError, match="Two results of AAAA cover 2020-03-20"):
        stack_stations([result(), result()])
    with pytest.raises(InputError, match="no result"):
        stack_stations([])
    with pytest.raises(InputError, match="not str"):
        stack_stations("tec.nc")
    with pytest.raises(InputError, match=r"sel\(station='AAAA'\)"):
        one_station(stack_stations(results()))
    with pytest.warns(DataWarning, match="format versions"):
        stack_stations([result(), result().assign_attrs(station="OLD", format_version=0)])


def days_like(first, *changes):
    """A result and copies for the next days, each with some more code bias [ns] and a change."""
    return [
        change(
            first.assign(
                bias=first.bias + more * tecu_per_nanosecond(1575.42e6, 1227.6e6),
                satellite_dcb=first.satellite_dcb + more,
                receiver_dcb=first.receiver_dcb + more,
            ).assign_coords(time=first.time + np.timedelta64(day, "D"))
        )
        for day, (more, change) in enumerate(changes)
    ]


def test_days_are_not_averaged_over_a_number_that_passes_on():
    first, signals = result(), "C1C C2W L1C L2W"
    sv = first.sv.item(0)
    before, after = (f"{signals} ({word} 2020-03-22T12:00)" for word in ("before", "from"))

    def passing(day):
        return day.assign_coords(signals=day.signals.where(day.sv != sv, f"{before}; {after}"))

    days = days_like(first, (0, copy), (1, copy), (9, passing), (9, copy))
    joined = one_station(stack_stations(days))
    change = joined.satellite_dcb - first.satellite_dcb
    assert change.sel(sv=sv) == pytest.approx(0.5)
    np.testing.assert_allclose(change.drop_sel(sv=sv), 19 / 4)
    own = joined.sel(sv=sv)
    assert own.signals == f"{before}; {after}"
    assert own.signal.resample(time="D").max().values.tolist() == [0, 0, 0, 1]


def test_days_are_not_averaged_over_a_change_of_receiver():
    def of(receiver):
        return lambda day: day.assign_attrs(receiver=receiver)

    first = result()
    stacked = stack_stations(days_like(first, (0, of("OLD")), (1, of("OLD")), (20, of("NEW"))))
    joined = one_station(stacked)
    assert joined.receiver == "OLD; NEW"
    assert joined.receiver_number.values.tolist() == [0] * 240 + [1] * 120
    for biases in (joined, code_biases(stacked)):
        np.testing.assert_allclose(biases.receiver_dcb, first.receiver_dcb + 0.5, atol=1e-3)
    respelt = stack_stations(days_like(first, (0, of("Old")), (0, of("OLD"))))
    assert "receiver_number" not in one_station(respelt)
