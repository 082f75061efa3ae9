"""The figures of disturbances, read back from what was drawn."""

import numpy as np
import pytest
import xarray as xr
from disturbed_skies import START, as_result, network, one_arc, with_wave
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from stecal import InputError, add_detrended_tec, grid, plot, quiet_day_departure


def blank():
    return Figure().add_subplot()


def cells_of(ax):
    """The centres along x and y of the drawn cells, and their values."""
    mesh = ax.collections[0]
    corners = mesh.get_coordinates()
    x, y = (corners[1:, 1:] + corners[:-1, :-1]).T / 2
    return x.T, y.T, mesh.get_array().filled(np.nan)


@pytest.fixture(scope="module")
def southward():
    results = [as_result(with_wave(tracks, 400, 180, 1500)) for tracks in network()]
    return add_detrended_tec(results, band=(600, 3600))


def test_arcs_are_stacked_by_satellite_with_a_scale(southward):
    ax = plot.detrended_arcs(southward[:2], blank(), spacing=2)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    line = next(line for line in ax.lines if line.get_gid() == labels[3])
    expected = southward[0].detrended_vtec.sel(sv=labels[3]).dropna("time")
    np.testing.assert_allclose(line.get_ydata()[np.isfinite(line.get_ydata())], expected + 6)
    assert "2 TECu" in [text.get_text() for text in ax.texts]
    assert len(ax.get_legend().get_texts()) == 2


def test_a_keogram_s_stripes_slope_at_the_wave_s_speed(southward):
    ax = plot.keogram(southward, blank(), within=(7, 13), cell=0.2, step=60)
    days, latitude, values = cells_of(ax)
    seconds, south = 86400 * (days - date2num(START)), np.radians(45 - latitude) * 6821e3
    expected, drawn = np.cos(2 * np.pi * (seconds - south / 400) / 1500), np.isfinite(values)
    assert np.corrcoef(values[drawn], expected[drawn])[0, 1] > 0.95
    low, high = ax.collections[0].get_clim()
    assert low == -high
    assert ax.collections[0].get_cmap().name == "RdBu_r"


def test_a_keogram_runs_on_across_the_date_line(southward):
    moved = southward[0].assign(ipp_lon=(southward[0].ipp_lon + 350) % 360 - 180)
    assert np.ptp(plot.keogram(moved, blank(), along="longitude").get_ylim()) < 45
    assert np.isfinite(cells_of(plot.keogram(moved, blank(), within=(179, -179)))[2]).any()


def test_travel_time_draws_distance_and_the_line_of_a_speed(southward):
    by_latitude = southward[0].assign(roti=southward[0].ipp_lat)
    options = {"variable": "roti", "time": "2020-03-20T11:00", "speed": [250], "cell": 20e3}
    ax = plot.travel_time(by_latitude, (90, 0), blank(), **options)
    _, kilometres, latitude = cells_of(ax)
    assert np.nanmax(np.abs(kilometres - 111.195 * (90 - latitude))) < 10.1
    days, distance = ax.lines[0].get_data()
    assert days[0] == date2num(np.datetime64("2020-03-20T11:00"))
    assert 1e3 * np.diff(distance) / np.diff(86400 * days) == pytest.approx(250)


@pytest.mark.parametrize("options", [{}, {"latitude": "magnetic", "longitude": "local_time"}])
def test_a_grid_is_drawn_in_its_own_coordinates(southward, options):
    cells = grid(southward, "detrended_vtec", **options)
    ax = plot.grid_map(cells, "2020-03-20T12:02", blank())
    x, _, values = cells_of(ax)
    np.testing.assert_array_equal(values, cells.detrended_vtec.sel(time="2020-03-20T12:02:30"))
    np.testing.assert_allclose(x[0], cells[cells["count"].dims[2]])
    assert sum(ax.collections[0].get_clim()) == 0


def test_a_spectrogram_finds_the_time_period_and_amplitude_of_a_packet():
    seconds = np.arange(0, 5 * 3600, 30.0)
    packet = 0.4 * np.sin(2 * np.pi * seconds / 480) * np.exp(-(((seconds - 9000) / 3000) ** 4))
    ax = plot.spectrogram(one_arc(packet + 40 + (seconds / 2000 - 4) ** 2), blank())
    days, minutes, amplitude = cells_of(ax)
    peak = np.unravel_index(amplitude.argmax(), amplitude.shape)
    assert amplitude[peak] == pytest.approx(0.4, rel=0.03)
    assert minutes[peak] == pytest.approx(8, rel=0.04)
    assert 86400 * (days[peak] - date2num(START)) == pytest.approx(9000, abs=900)


def test_a_storm_is_drawn_over_its_quiet_days():
    time = np.datetime64("2020-01-01", "ns") + np.arange(72).astype("m8[h]")
    result = xr.Dataset({"zenith_vtec": ("time", np.repeat([18.0, 22, 30], 24))}, {"time": time})
    departure = quiet_day_departure(result, ["2020-01-01", "2020-01-02"]).sel(time="2020-01-03")
    top, bottom = plot.storm(departure, Figure(), relative=True).axes
    assert [set(line.get_ydata()) for line in top.lines] == [{30}, {20}]
    assert bottom.get_ylim() == pytest.approx((-52.5, 52.5))
    with pytest.raises(InputError, match="one station at a time"):
        plot.storm(departure.expand_dims(station=["A", "B"]), Figure())


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: plot.detrended_arcs(network(), blank()), "add_detrended_tec"),
        (lambda r: plot.detrended_arcs(r.isel(time=[0]), blank()), "no value"),
        (lambda r: plot.keogram(r, blank(), along="north"), "'latitude' or"),
        (lambda r: plot.keogram(r, blank(), within=(100, 101)), "no value"),
        (lambda r: plot.travel_time(r, (140, 38), blank()), "latitude and longitude"),
        (lambda r: plot.travel_time(r, (38, 140), blank(), time="soon"), "such as"),
        (lambda r: plot.spectrogram(r, blank()), "Name the satellite"),
        (lambda r: plot.spectrogram(r.isel(sv=0), blank(), time="2021-01-01"), "no arc at"),
        (lambda r: plot.spectrogram(r.isel(sv=0), blank(), band=(10, 600)), "cannot show"),
        (lambda r: plot.grid_map(r, None, blank()), "not on a grid"),
        (lambda r: plot.storm(r, Figure()), "quiet_day_departure"),
    ],
)
def test_what_cannot_be_drawn_is_refused(southward, draw, message):
    with pytest.raises(InputError, match=message):
        draw(southward[0])
