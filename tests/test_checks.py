"""The checks of durations and sizes that every public function shares."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from drawings import blank
from made_up_results import result

import stecal
from stecal import InputError, synthetic
from stecal.core.checks import check_size, in_seconds, positive
from stecal.synthetic import Chapman, simulate

QUARTER_HOURS = [
    900,
    np.float32(900),
    np.array(900),
    datetime.timedelta(minutes=15),
    np.timedelta64(15, "m"),
    np.timedelta64(900 * 10**9, "ns"),
    pd.Timedelta("15min"),
    xr.DataArray(pd.Timedelta("15min")),
]
NO_DURATIONS = [
    *(0, -1, np.nan, np.inf, 1e-12, 1e12, 10**400, True, None, "900", [900], 1j, pd.NaT),
    *(np.timedelta64("NaT", "s"), np.timedelta64(1, "M"), np.timedelta64(-1, "s")),
    np.timedelta64(10**15, "D"),
    datetime.timedelta(0),
]


def test_every_way_to_write_a_duration_gives_its_seconds():
    assert [in_seconds(value, "step") for value in QUARTER_HOURS] == [900.0] * len(QUARTER_HOURS)
    assert in_seconds(datetime.timedelta(0), "gap", allow_zero=True) == 0


def test_what_is_no_duration_is_refused_by_name():
    for value in NO_DURATIONS:
        with pytest.raises(InputError, match=r"^step is"):
            in_seconds(value, "step")


def test_a_timedelta_is_no_number_of_degrees():
    assert positive(2, "cell", "degrees") == 2.0
    with pytest.raises(InputError, match="number of degrees"):
        positive(np.timedelta64(2, "s"), "cell", "degrees")


def test_sizes_are_refused_without_overflow():
    check_size("The grid", 10, 10, remedy="", most=100)
    for lengths in [(10, 11), (np.int64(2**62), 4), (np.inf,), (np.nan,), (0, 1e9), (10**400,)]:
        with pytest.raises(InputError, match=r"The grid would have .* Less\.$"):
            check_size("The grid", *lengths, remedy="Less.", most=100)


@pytest.mark.parametrize(
    "call",
    [
        lambda tec, time: stecal.grid(tec, "vtec", cell=5, step=time),
        lambda tec, time: stecal.aatr(tec, window=time),
        lambda tec, time: stecal.add_rates(tec, time),
        lambda tec, time: stecal.add_detrended_tec(tec, band=(300, time)),
        lambda _, time: simulate(45, 10, "2020-01-01", duration=time).truth,
    ],
)
def test_public_functions_take_a_timedelta_for_seconds(call):
    xr.testing.assert_identical(call(result(), pd.Timedelta("15min")), call(result(), 900))


def test_absurd_sizes_are_refused_before_they_take_memory():
    three = [result().assign_attrs(station=name) for name in "ABC"]
    row = np.zeros(100_000)
    for call in [
        lambda: stecal.grid(result(), "vtec", step=1e-6),
        lambda: stecal.grid(result(), "vtec", cell=1e-7),
        lambda: stecal.aatr(result(), window=1e-6),
        lambda: stecal.add_detrended_tec(result(), band=(600, 3e9), ends="keep"),
        lambda: stecal.wave_velocity(three, band=(600, 2400), step=1e-6),
        lambda: stecal.wave_velocity(three, band=(600, 2400), window=1e9),
        lambda: stecal.plot.keogram(result(), blank(), variable="vtec", cell=1e-12),
        lambda: stecal.modified_dip(row[:, None], row, 450e3, "2020-01-01"),
        lambda: stecal.Reduction(np.ones((2, 1)), np.zeros(2), np.array([0, 10**11])),
        lambda: simulate(45, 10, "2020-01-01", interval=0.001),
        lambda: Chapman().vertical_tec("2020-01-01", row[:, None], row),
    ]:
        with pytest.raises(InputError, match="more than the limit"):
            call()


def test_text_for_a_number_is_refused_by_name():
    place = {"latitude": 45, "longitude": 10}
    event = {"background": Chapman(), "time": "2020-03-20"}
    for call, given, names in [
        (simulate, place | {"start": "2020-03-20"}, "latitude longitude height elevation_mask"),
        (stecal.pierce_points, place | {"elevation": 30, "azimuth": 0}, "latitude azimuth height"),
        (Chapman, {}, "vtec peak_height scale_height diurnal"),
        (synthetic.Plasmasphere, {}, "vtec plasmapause"),
        (synthetic.Errors, {}, "code_noise slips flagged"),
        (synthetic.IRI, {}, "f107"),
        (synthetic.NeQuick, {"az": 100}, "threads"),
        (synthetic.TravellingWave, place, "latitude amplitude speed azimuth thickness"),
        (synthetic.Bubbles, place | event, "longitude depth count width drift seed"),
        (synthetic.Storm, event, "uplift swelling wall plume waves"),
        (stecal.plot.sky, {"result": result(), "ax": blank(projection="polar")}, "vmin vmax"),
        (stecal.plot.detrended_arcs, {"results": result()}, "elevation_mask"),
    ]:
        for name in names.split():
            with pytest.raises(InputError, match=f"^{name} is '10'"):
                call(**given | {name: "10"})
