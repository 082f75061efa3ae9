"""Arcs end at what was put into the observations, and nowhere else."""

import numpy as np
import pytest
from carriers import LIGHT, hertz, observe, slip
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from stecal.arcs import find_arcs
from stecal.errors import DataWarning, InputError
from stecal.observables import form_observables
from stecal.preparation import prepare
from stecal.rates import add_rates

pytestmark = pytest.mark.filterwarnings("error")


def beginnings(observations, min_arc=120, **options):
    """The first epoch of each arc of the first satellite, if no slip is repaired."""
    tracks = find_arcs(form_observables(observations), min_arc=min_arc, repair=False, **options)
    arc = tracks.arc.values[:, 0]
    numbers, first = np.unique(arc, return_index=True)
    return first[numbers >= 0].tolist()


@pytest.mark.parametrize("interval", [1.0, 5.0, 30.0, 60.0, 300.0])
def test_a_clean_track_is_one_arc_across_midnight(interval):
    observations, _ = observe(epochs=int(10_000 / interval), interval=interval, noise=0.3)
    assert beginnings(observations) == [0]


@pytest.mark.parametrize("interval", [1.0, 15.0, 30.0, 60.0])
@pytest.mark.parametrize("cycles", [(1, 0), (0, 1), (1, 1), (9, 7), (-77, -60), (10**6, 3)])
def test_a_slip_is_found_at_its_epoch(interval, cycles):
    observations, _ = observe(interval=interval, noise=0.3)
    slip(observations, 211, *cycles)
    assert beginnings(observations) == [0, 211]


@given(
    st.dictionaries(
        st.integers(1, 78).map(lambda step: 6 * step),
        st.tuples(st.integers(-20, 20), st.integers(-20, 20)),
        max_size=6,
    )
)
def test_no_harmful_slip_stays_inside_an_arc(slips):
    observations, tec = observe(noise=0.2)
    for epoch, cycles in slips.items():
        slip(observations, epoch, *cycles)
    tracks = find_arcs(form_observables(observations), min_arc=0)
    same_arc = np.diff(tracks.arc.values[:, 0]) == 0
    assert np.abs(np.diff((tracks.phase_tec.values - tec)[:, 0]))[same_arc].max() < 0.4


def test_a_rough_ionosphere_is_seldom_cut():
    observations, _ = observe(sv=[f"G{prn:02}" for prn in range(1, 31)], noise=0.3, roughness=2.0)
    false_alarms = find_arcs(form_observables(observations)).arc.max() + 1 - 30
    assert false_alarms < 0.0005 * 30 * 480


def test_slips_are_found_in_a_rough_ionosphere():
    observations, _ = observe(epochs=280, noise=0.2, roughness=2.0)
    for epoch, cycles in {70: (2, 0), 140: (9, 7), 210: (60, 60)}.items():
        slip(observations, epoch, *cycles)
    assert beginnings(observations) == [0, 70, 140, 210]


def test_a_burst_of_slips_does_not_pass_for_a_rough_ionosphere():
    observations, _ = observe(noise=0.3)
    for epoch in range(200, 215):
        slip(observations, epoch, 30 * (-1) ** epoch + epoch % 5, 0)
    assert beginnings(observations) == [0, 214]


def test_huge_slips_do_not_hide_one_among_them():
    observations, _ = observe(noise=3.0)
    for epoch in (194, 195, 196, 203, 204, 205):
        slip(observations, epoch, 10**5, 0)
    slip(observations, 200, 20, 20)
    assert 200 in beginnings(observations, min_arc=0)


@pytest.mark.parametrize("length", [1, 2, 30])
def test_a_faulty_code_is_no_slip(length):
    observations, _ = observe(noise=0.3)
    observations["C2W"][200 : 200 + length] += 40
    assert beginnings(observations) == [0]


def test_clock_jumps_and_epochs_off_the_second_are_no_slips():
    observations, _ = observe(noise=0.3, interval=29.99995)
    for name in ("C1C", "C2W"):
        observations[name] += 1e-3 * LIGHT * (np.arange(480)[:, None] // 20)
    assert beginnings(observations) == [0]


def test_half_a_cycle_is_a_slip_on_a_squared_carrier():
    observations, _ = observe(noise=0.05)
    slip(observations, 200, 4.5, 3.5)
    observations["L2W"].attrs["ambiguity_step"] = 0.5
    assert beginnings(observations) == [0, 200]


def test_only_long_gaps_end_an_arc():
    observations, _ = observe()
    observations["L2W"][100:103] = observations["L2W"][300:310] = np.nan
    assert beginnings(observations) == [0, 310]
    assert beginnings(observations, max_gap=60) == [0, 103, 310]
    assert beginnings(observations.drop_isel(time=range(400, 420))) == [0, 310, 400]


def test_a_change_of_signal_ends_an_arc():
    observations, _ = observe("C1C C1W C2W L1C L2W")
    observations["C1W"][300:] = observations["C1C"][:300] = np.nan
    assert beginnings(observations) == [0, 300]


def test_a_loss_of_lock_counts_even_if_its_epoch_is_blanked():
    observations, _ = observe()
    observations["L1Clli"][[100, 200], 0] = 1
    tracks = form_observables(observations)
    tracks["phase_tec"][200] = np.nan
    found = find_arcs(tracks)
    assert found.arc.values[[99, 100, 199, 200, 201], 0].tolist() == [0, 0, 0, -1, 0]
    assert (found.bridged_flags, found.bridged_gaps) == (2, 0)


def test_tracks_may_be_masked_with_xarray():
    tracks = form_observables(observe()[0])
    masked = tracks.where(tracks.time > tracks.time[5]).assign(lock_lost=tracks.lock_lost)
    assert find_arcs(masked).arc.values[[5, 6, -1], 0].tolist() == [-1, 0, 0]


def test_a_change_of_receiver_ends_every_arc():
    tracks = form_observables(observe(sv=["G01", "G02"])[0])
    tracks.coords["receiver_number"] = "time", (np.arange(480) >= 300).astype(int)
    assert find_arcs(tracks).arc.values[[0, 299, 300, -1]].T.tolist() == [
        [0, 0, 1, 1],
        [2, 2, 3, 3],
    ]


def test_a_flag_on_every_epoch_is_ignored():
    observations, _ = observe()
    observations["L2Wlli"][:] = 1
    slip(observations, 200, 1, 0)
    assert beginnings(observations) == [0, 200]


def test_a_phase_that_slips_all_the_time_is_cut_to_pieces():
    observations, _ = observe(noise=0.2)
    cycles = np.random.default_rng(0).integers(-1, 2, 480)
    observations["L2W"][:, 0] += cycles.cumsum()
    missed = set(np.flatnonzero(cycles)) - set(beginnings(observations, min_arc=0))
    assert len(missed) < 0.15 * np.count_nonzero(cycles)


def test_flags_on_every_epoch_are_believed_of_one_unsteady_satellite():
    observations, _ = observe(sv=["G01", "G02", "G03"], noise=0.2)
    cycles = np.random.default_rng(0).integers(-1, 2, 40)
    observations["L2W"][100:140, 0] += cycles
    observations["L2Wlli"][100:141, 0] = 1
    first, second = beginnings(observations)
    assert first == 0
    assert 101 + np.flatnonzero(cycles)[-1] <= second <= 140


def test_flags_on_every_epoch_of_all_satellites_leave_a_storm_whole():
    observations, _ = observe(sv=["G01", "G02", "G03"], noise=0.2, roughness=1.0)
    observations["L2Wlli"][:] = 1
    assert len(beginnings(observations)) <= 2


def test_smoothed_codes_that_lag_behind_a_flare_are_no_slip():
    observations, _ = observe(noise=0.02)
    flare = 10 * (1 + np.tanh((np.arange(480)[:, None] - 200) / 4))
    lag = lfilter([0.7], [1, -0.7], np.diff(flare, axis=0, prepend=0), axis=0)
    for band, code, phase in (("1", "C1C", "L1C"), ("2", "C2W", "L2W")):
        delay = 40.3e16 / hertz("G", band) ** 2
        observations[code] += delay * (flare - 2 * lag)
        observations[phase] -= delay * flare * hertz("G", band) / LIGHT
    assert beginnings(observations) == [0]


def test_flags_on_all_satellites_are_ignored_only_where_a_file_begins():
    observations, _ = observe(sv=["G01", "G02", "G03"], roughness=0.5)
    observations["L1Clli"][[120, 240, 247]] = 1
    assert beginnings(observations) == [0, 247]


def test_short_arcs_are_counted_and_the_rest_numbered_in_order():
    observations, _ = observe(sv=["G01", "G02"], epochs=20)
    slip(observations, 3, 40, 0, column=0)
    slip(observations, 9, 40, 0, column=1)
    with pytest.warns(DataWarning, match="3 of 40"):
        tracks = find_arcs(form_observables(observations), min_arc=120, repair=False)
    assert tracks.arc.values.T.tolist() == [[-1] * 3 + [0] * 17, [1] * 9 + [2] * 11]
    assert (tracks.dropped_short_arc, tracks.min_arc) == (3, 120)


def test_long_runs_are_numbered_without_repeats():
    observations, _ = observe(sv=["G01", "G02", "G03"], epochs=70_000, interval=0.1)
    assert find_arcs(form_observables(observations)).arc.values[-1].tolist() == [0, 1, 2]


@pytest.mark.parametrize("epochs", [1, 2, 3])
def test_a_few_epochs_are_enough(epochs):
    assert beginnings(observe(epochs=epochs)[0], min_arc=0) == [0]


@pytest.mark.parametrize("options", [{"max_gap": 0}, {"min_arc": -1}, {"max_gap": np.nan}])
def test_bad_settings_are_refused(options):
    with pytest.raises(InputError, match="seconds"):
        beginnings(observe()[0], **options)


@pytest.mark.filterwarnings("ignore::stecal.errors.DataWarning")
@pytest.mark.parametrize(
    ("observations", "orbits"),
    [("2024-010/BELE*2024010*", "2024-010/brdc*n.gz"), ("2003-301/garl302*", "2003-301/brdc3020*")],
)
def test_real_irregularities_are_kept_and_seldom_cut(shared, observations, orbits):
    files = (str(shared / "data" / name) for name in (observations, orbits))
    tracks = add_rates(prepare(*files, systems="G"))
    arc = tracks.arc.values
    assert np.mean(arc[np.isfinite(tracks.phase_tec.values)] >= 0) > 0.98
    rough = (tracks.roti.values[:-1] > 1) & (arc[1:] >= 0) & ~tracks.lock_lost.values[1:]
    assert np.count_nonzero(rough) > 300
    assert np.mean(np.diff(arc, axis=0)[rough] != 0) < 0.02


def test_a_run_may_change_its_sampling():
    observations, _ = observe(epochs=600, noise=0.3)
    assert beginnings(observations.isel(time=np.r_[0:400, 400:600:10])) == [0]
