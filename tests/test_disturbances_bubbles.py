"""Bubbles of a known depth and drift are found, and what only resembles one is not."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stecal
from stecal import DataWarning, InputError, bubble_drift, bubble_occurrence, find_bubbles
from stecal.cli import main
from stecal.mapping import thin_shell
from stecal.results import stack_stations
from stecal.synthetic import Bubbles, Chapman, Errors, simulate

EVENING = np.datetime64("2024-01-09T21:00", "ns")  # 18:00 at 45° W
MINUTES = np.arange(0, 480, 0.5)
ELEVATION = 15 + 60 * np.sin(np.pi * MINUTES / 480)
QUIET = (55 - MINUTES / 24) * thin_shell(ELEVATION)
SKY = Chapman(50, peak_height=400e3, diurnal=0.2)
pytestmark = pytest.mark.filterwarnings("ignore:.*determines the biases poorly")


def bite(centre, depth, width=24.0, wall=1.5):
    """A depletion with logistic walls. Times are minutes after 18:00."""
    return depth / (1 + np.exp(np.minimum((abs(MINUTES - centre) - width / 2) / wall, 50)))


def result_of(*series, start=EVENING, modip=5.0):
    """A typed result, with a satellite for each series of slant TEC."""
    stec = np.column_stack(series)
    columns = {"stec": stec, "elevation": ELEVATION[:, None], "azimuth": 0.0}
    columns |= {"ipp_lat": -2.0, "ipp_lon": -45.0, "ipp_modip": modip}
    return xr.Dataset(
        {name: (("time", "sv"), values + 0 * stec) for name, values in columns.items()},
        {
            "time": start + (60 * MINUTES).astype("timedelta64[s]"),
            "sv": [f"G{number + 1:02}" for number in range(len(series))],
        },
        {"station": "TEST", "latitude": -2.0, "longitude": -45.0},
    )


def minutes(time):
    return (time.values - EVENING) / np.timedelta64(1, "m")


@cache
def simulated(name="WEST", east=0.0, drift=110.0):
    """The result of a station some degrees east, and each ray's true depletion."""
    bubbles = Bubbles(SKY, -1.4, -48.5, "2024-01-10T00:30", count=4, drift=drift)
    site, options = (-1.4, -48.5 + east, "2024-01-09T22:30"), {"duration": 14400, "interval": 60}
    station = simulate(*site, truth=SKY + bubbles, errors=Errors(slips=4), name=name, **options)
    depletion = simulate(*site, truth=SKY, **options).truth.stec - station.truth.stec
    tracks = stecal.prepare(station.observations, station.orbits)
    bias = (station.truth.satellite_bias + station.truth.receiver_bias).reindex_like(tracks.arc)
    return stecal.estimate(tracks, lambda _: xr.Dataset({"bias": bias})), depletion


def test_a_bubble_has_its_time_depth_duration_and_place():
    bubble = find_bubbles(result_of(QUIET - bite(150, 20))).squeeze()
    assert (bubble.station, bubble.sv, bubble.steep, bubble.lower_bound) == ("TEST", "G01", 1, 0)
    assert bubble.depth == pytest.approx(20, rel=0.02)
    assert bubble.vertical_depth == pytest.approx(20 / thin_shell(ELEVATION[300]), rel=0.02)
    assert bubble.undisturbed_stec == pytest.approx(QUIET[300], abs=0.5)
    # A logistic wall is at a tenth 3.3 minutes beyond its middle.
    assert [minutes(bubble.start), minutes(bubble.end)] == pytest.approx([134.7, 165.3], abs=0.6)
    assert bubble.duration == pytest.approx(30.6 * 60, abs=70)
    assert bubble.local_time == pytest.approx(20.5, abs=0.1)
    assert (bubble.latitude, bubble.longitude) == (-2, -45)


def test_the_least_depth_selects_and_neighbours_count_apart():
    result = result_of(QUIET - bite(150, 20) - bite(182, 12) - bite(300, 8))
    # The shoulder that the first two share is itself 2 TECu deep, and lowers both by half of that.
    assert find_bubbles(result).depth.values == pytest.approx([19, 11, 8], abs=0.4)
    assert find_bubbles(result, least_depth=10).sizes["bubble"] == 2


def test_a_gentle_hollow_is_listed_only_on_a_night_with_a_clear_one():
    gentle = QUIET - bite(200, 11, width=40, wall=6)
    assert not find_bubbles(result_of(gentle)).sizes["bubble"]
    deep = QUIET - bite(240, 20, width=38, wall=5.5)
    assert not find_bubbles(result_of(gentle, deep)).sizes["bubble"]
    assert find_bubbles(result_of(gentle, deep, deep)).steep.values.tolist() == [False] * 3
    found = find_bubbles(result_of(gentle, QUIET - bite(250, 20)))
    assert found.steep.values.tolist() == [False, True]
    dawn = result_of(gentle, QUIET - bite(100, 20), start=EVENING + np.timedelta64(8, "h"))
    assert find_bubbles(dawn).steep.values.tolist() == [True]
    assert not find_bubbles(dawn.assign_coords(time=dawn.time + 3600 * 10**9)).sizes["bubble"]


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(-bite(240, 25, width=150, wall=20), id="trough"),
        pytest.param(5 * np.sin(MINUTES / 3 + (MINUTES / 200) ** 2), id="wave"),
        pytest.param(2 * np.sin(MINUTES / 2) - bite(240, 20, 100, 15), id="wave in a trough"),
        pytest.param(-12 * (1 + np.tanh((MINUTES - 200) / 2)), id="wall"),
        pytest.param(-15.0 * (MINUTES > 200), id="slip"),
        pytest.param(-15.0 * (abs(MINUTES - 200) < 10), id="two slips"),
        pytest.param(-15.0 * (MINUTES == 200), id="outlier"),
        pytest.param(
            np.select([abs(MINUTES - 200) < 10, abs(MINUTES - 200) < 13], [-15, np.nan]),
            id="badly levelled arc",
        ),
    ],
)
def test_what_resembles_a_bubble_is_not_listed(change):
    assert find_bubbles(result_of(QUIET + change)).sizes["bubble"] == 0


def test_a_bubble_survives_a_slip_and_a_gap_and_owns_up_to_the_gap():
    stec = QUIET - bite(150, 20, wall=3)
    slipped = find_bubbles(result_of(stec + 9 * (MINUTES > 150))).squeeze()
    assert slipped.depth == pytest.approx(19.6, abs=1) and not slipped.lower_bound
    lost = find_bubbles(result_of(np.where(abs(MINUTES - 150) < 9, np.nan, stec))).squeeze()
    assert lost.lower_bound and 13 < lost.depth < 16
    cut = find_bubbles(result_of(np.where(MINUTES > 163, np.nan, stec))).squeeze()
    assert cut.lower_bound and cut.depth < 19


def test_a_calibration_that_is_too_low_changes_no_depth_much():
    found = find_bubbles(result_of(QUIET - bite(150, 20) - 40))
    assert found.depth.item() == pytest.approx(20, abs=1)


def test_only_the_night_at_low_latitude_is_searched_unless_asked():
    stec = QUIET - bite(150, 20)
    by_day = result_of(stec, start=EVENING - np.timedelta64(5, "h"))
    for result, keywords in (
        (by_day, {"hours": (12, 36)}),
        (result_of(stec, modip=60), {"max_modip": 90}),
    ):
        assert find_bubbles(result).sizes["bubble"] == 0
        assert find_bubbles(result, **keywords).sizes["bubble"] == 1


def test_days_are_joined_across_midnight_in_any_order():
    whole = result_of(QUIET - bite(180, 20))
    days = [whole.sel(time="2024-01-10"), whole.sel(time="2024-01-09")]
    xr.testing.assert_identical(find_bubbles(days), find_bubbles(whole))


def test_a_night_is_one_however_its_stations_satellites_and_hours_are_given():
    whole = result_of(QUIET - bite(180, 20), QUIET - bite(200, 11, width=40, wall=6))
    expected = find_bubbles(whole)
    assert expected.steep.values.tolist() == [True, False]
    for parts in (
        [whole.isel(time=slice(361)), whole.isel(time=slice(360, None))],  # both have midnight
        [whole.isel(time=slice(500)), whole.isel(time=slice(200, None))],
        [whole.isel(sv=[0]), whole.isel(sv=[1])],
    ):
        xr.testing.assert_identical(find_bubbles(parts), expected)
    stations = [whole, whole.assign_attrs(station="NEXT")]
    networks = [
        stack_stations(one.sel(time=day) for one in stations)
        for day in ("2024-01-09", "2024-01-10")
    ]
    xr.testing.assert_identical(find_bubbles(networks), find_bubbles(stations))


def test_a_change_of_sampling_is_no_gap():
    result = result_of(QUIET - bite(400, 20)).isel(time=(MINUTES < 360) | (MINUTES % 2 == 0))
    assert find_bubbles(result).lower_bound.values.tolist() == [False]
    assert bubble_occurrence(result).observed.sel(local_time=25.5).item() == 3600


def test_occurrence_is_the_share_of_the_observed_time():
    first = result_of(QUIET - bite(150, 20), QUIET)
    third = result_of(QUIET, start=EVENING + np.timedelta64(2, "D"))
    table = bubble_occurrence([first, third]).sel(station="TEST")
    hour = table.sel(day="2024-01-09", local_time=20.5)
    assert (hour.observed, hour["count"], table["count"].sum()) == (7200, 1, 1)
    assert hour.occurrence == pytest.approx(30.6 / 120, abs=0.01)
    assert table.occurrence.sel(day="2024-01-10").isnull().all()
    assert table.occurrence.sel(day="2024-01-11").fillna(-1).values.tolist() == [0] * 8 + [-1] * 4


def test_simulated_depths_are_right_and_the_deep_ones_are_found():
    result, depletion = simulated()
    found = find_bubbles(result)
    true = depletion.sel(time=found.time, sv=found.sv)
    assert (true > 2).all() and np.median(abs(found.depth / true - 1)) < 0.1
    deep = depletion.where(result.elevation > 30).max("time") > 10
    assert deep.sum() > 3 and set(deep.sv[deep].values) <= set(found.sv.values)


def test_a_batch_gives_what_its_days_give(tmp_path, no_cluster):
    pytest.importorskip("distributed")
    truth = SKY + Bubbles(SKY, -1.4, -48.5, "2024-01-10T00:00")
    station = simulate(-1.4, -48.5, "2024-01-09T22:00", duration=14400, interval=120, truth=truth)
    files, orbits = station.write(tmp_path / "rinex", daily=True)
    stecal.calibrate_many(files, orbits, tmp_path / "tec", method="satellite")
    folder = stecal.open_results(tmp_path / "tec")
    found, whole = (
        find_bubbles(folder),
        find_bubbles(stecal.calibrate(files, orbits, method="satellite")),
    )
    assert ((found.start < np.datetime64("2024-01-10")) & (found.end.dt.day == 10)).any()
    assert found.depth.values == pytest.approx(whole.depth.values, abs=0.5)
    assert bubble_occurrence(folder)["count"].sum() == found.sizes["bubble"]


@pytest.mark.parametrize("drift", [130.0, -70.0])
def test_the_drift_is_measured_between_two_stations(drift):
    pair = [simulated("WEST", 0.0, drift)[0], simulated("EAST", 0.5, drift)[0]]
    table = bubble_drift(pair).dropna("bubble", subset=["drift"])
    assert table.sizes["bubble"] >= 4 and (table.correlation > 0.8).all()
    assert table.drift.median() == pytest.approx(drift, abs=10)
    assert (abs(table.drift - drift) < 2.5 * table.drift_std).all()
    with pytest.warns(DataWarning, match="NaN at EAST, WEST"):
        apart = bubble_drift(pair, max_distance=30e3)
    assert apart.sizes["bubble"] and apart.drift.isnull().all()


def test_unfit_input_gets_a_message():
    result = result_of(QUIET - bite(150, 20))
    with pytest.raises(InputError, match="tracks without calibration"):
        find_bubbles(result.rename(stec="levelled_tec"))
    with pytest.raises(InputError, match="two or more stations"):
        bubble_drift([result, result])
    with pytest.raises(InputError, match="no observation"):
        find_bubbles(result.isel(time=slice(0)))
    with pytest.warns(DataWarning, match="No bubble can be found in TEST"):
        assert find_bubbles(result.isel(time=slice(290, 300))).sizes["bubble"] == 0
    with pytest.warns(DataWarning, match="Narrow bubbles are missed"):
        find_bubbles(result.isel(time=slice(None, None, 10)))
    for keywords in ({"least_depth": 0}, {"hours": (18, 6)}, {"hours": 18}, {"max_modip": -1}):
        with pytest.raises(InputError, match=next(iter(keywords))):
            find_bubbles(result, **keywords)


def test_the_figure_marks_each_bubble_at_its_time_in_utc():
    calendar = pytest.importorskip("matplotlib.dates")
    from matplotlib.figure import Figure

    result = result_of(QUIET - bite(150, 20), QUIET - bite(250, 15), QUIET)
    found, figure = find_bubbles(result), stecal.plot.bubbles(result, Figure(), utc=True)
    assert len(figure.axes) == 3 and figure.get_suptitle() == "TEST, night of 2024-01-09, 2 bubbles"
    x, y = np.concatenate([line.get_xydata() for line in figure.axes[-1].lines]).T
    utc = calendar.date2num(found.time.values - np.timedelta64(18, "s"))
    assert 86400 * (x - utc) == pytest.approx(0, abs=0.1)
    assert y == pytest.approx(found.vertical_depth.values)
    assert "no bubbles" in stecal.plot.bubbles(result_of(QUIET), Figure()).get_suptitle()
    with pytest.raises(InputError, match="night of 2024-01-12"):
        stecal.plot.bubbles(result, Figure(), day="2024-01-12")
    with pytest.raises(InputError, match="one station"):
        stecal.plot.bubbles([result, result.assign_attrs(station="NEXT")], Figure())


def test_the_command_saves_the_list_the_occurrence_and_the_figure(tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    result = simulated()[0]
    stecal.write_result(result, "west.nc")
    command = "bubbles west.nc --stations WEST -o list.csv --occurrence often.nc --figure night.svg"
    assert main(command.split()) == 0
    listed, found = pd.read_csv("list.csv", parse_dates=["time_gps"]), find_bubbles(result)
    assert listed.depth.values == pytest.approx(found.depth.values, abs=1e-3)
    assert (listed.time_gps.values == found.time.values).all()
    assert xr.load_dataset("often.nc")["count"].sum() == len(listed)
    assert f"{len(listed)} bubbles" in (tmp_path / "night.svg").read_text()
    assert main(["bubbles", "west.nc", "--least-depth", "500", "-o", "none.nc"]) == 0
    assert "No bubbles." in capsys.readouterr().out
    assert xr.load_dataset("none.nc").sizes["bubble"] == 0
    assert main(["bubbles", "west.nc", "--utc"]) == 1
