"""Arcs run on across flags, gaps and slips only where the result is the true TEC."""

import numpy as np
import pytest
from carriers import LIGHT, hertz, observe, slip

from stecal.arcs import find_arcs
from stecal.observables import form_observables
from stecal.preparation import prepare

pytestmark = pytest.mark.filterwarnings("error")

PAIRS = [
    ("G", "C1C C2W L1C L2W"),
    ("G", "C1C C5Q L1C L5Q"),
    ("R", "C1P C2P L1P L2P"),
    ("E", "C1C C7Q L1C L7Q"),
    ("C", "C2I C6I L2I L6I"),
    ("I", "C9A C5A L9A L5A"),
]
SKY = [f"G{prn:02}" for prn in range(1, 9)]


def arcs(observations, **options):
    return find_arcs(form_observables(observations), min_arc=0, **options)


def cuts(tracks, column=0):
    """The epochs at which a satellite's later arcs begin."""
    numbers, first = np.unique(tracks.arc.values[:, column], return_index=True)
    return first[numbers >= 0][1:].tolist()


def add_tec(observations, tec):
    """Add slant TEC, over (time, sv), to the GPS codes and phases."""
    for band, code, phase in (("1", "C1C", "L1C"), ("2", "C2W", "L2W")):
        delay = 40.3e16 * tec / hertz("G", band) ** 2
        observations[code] += delay
        observations[phase] -= delay * hertz("G", band) / LIGHT


@pytest.mark.parametrize(("system", "names"), PAIRS)
@pytest.mark.parametrize("interval", [1.0, 30.0, 300.0])
def test_a_repair_restores_the_phases_of_any_bands(system, names, interval):
    observations, _ = observe(
        names, [f"{system}05"], epochs=480, interval=interval, channel=-4, noise=0.05
    )
    observations.coords["channel"] = "sv", [-4.0]
    clean = form_observables(observations)
    for epoch, cycles in {100: (1, 0), 200: (-3, 8), 300: (10**6, 17)}.items():
        for phase, count in zip(names.split()[2:], cycles, strict=True):
            observations[phase][epoch:] += count
    found = arcs(observations)
    assert (cuts(found), found.repaired_slips) == ([], 3)
    for name in ("phase_tec", "wide_lane"):
        np.testing.assert_allclose(found[name], clean[name], atol=1e-5)
        assert found[name].attrs == clean[name].attrs


@pytest.mark.parametrize(("system", "names"), PAIRS)
@pytest.mark.parametrize("interval", [1.0, 15.0, 120.0])
def test_random_slips_are_repaired_rightly_or_cut(system, names, interval):
    """Each satellite has a sky of its own, from quiet to bubbles; every slip is announced."""
    random = np.random.default_rng(1)
    sv = [f"{system}{prn:02}" for prn in range(1, 13)]
    roughness = np.geomspace(0.003, 1.0, len(sv))
    observations, _ = observe(names, sv, interval=interval, noise=0.15, roughness=roughness)
    observations.coords["channel"] = "sv", np.zeros(len(sv))
    clean = form_observables(observations)
    event = random.random(clean.phase_tec.shape) < 0.04
    event[:2] = False
    first = event * random.integers(-5, 6, event.shape)
    second = first + event * random.integers(-1, 2, event.shape)
    gap = np.roll(event, -1, axis=0) & ~event & (random.random(event.shape) < 0.3)
    for phase, cycles in zip(names.split()[2:], (first, second), strict=True):
        observations[phase] += cycles.cumsum(axis=0) + np.where(gap, np.nan, 0)
        observations[f"{phase}lli"][:] = event & ~np.roll(gap, 1, axis=0)

    found = arcs(observations)
    inside = found.arc.values.T >= 0
    same_arc = np.diff(found.arc.values.T[inside]) == 0
    error = np.diff((found.phase_tec - clean.phase_tec).values.T[inside])
    assert np.abs(error[same_arc]).max() < 0.1
    assert found.repaired_slips >= 10  # fewest on NavIC, whose wide lane is only 0.23 m


def test_the_input_is_not_changed_and_a_second_run_changes_nothing():
    observations, _ = observe(noise=0.2)
    slip(observations, 200, 3, 1)
    tracks = form_observables(observations)
    before = tracks.copy(deep=True)
    once = find_arcs(tracks)
    assert tracks.identical(before)
    assert once.repaired_slips == 1
    assert find_arcs(once).equals(once)
    assert find_arcs(tracks.transpose("sv", "time")).phase_tec.equals(once.phase_tec)


@pytest.mark.parametrize("missing", ["signals", "permission"])
def test_without_repair_the_phases_stay_as_recorded(missing):
    observations, _ = observe(noise=0.2)
    slip(observations, 200, 3, 1)
    observations["L1Clli"][100] = 1
    tracks = form_observables(observations)
    if missing == "signals":
        found = find_arcs(tracks.drop_vars("signals"))
    else:
        found = find_arcs(tracks, repair=False)
    assert (cuts(found), found.repaired_slips, found.bridged_flags) == ([200], 0, 1)
    np.testing.assert_array_equal(found.phase_tec, tracks.phase_tec)


@pytest.mark.parametrize("interval", [1.0, 15.0, 30.0, 120.0, 300.0])
def test_false_flags_are_bridged_and_a_true_one_is_repaired(interval):
    observations, tec = observe(epochs=200, interval=interval, noise=0.2)
    observations["L2Wlli"][10:190:5] = 1
    slip(observations, 100, 1, 1)
    found = arcs(observations)
    assert (cuts(found), found.bridged_flags, found.repaired_slips) == ([], 35, 1)
    assert np.ptp(found.phase_tec.values - tec) < 0.15


@pytest.mark.parametrize("cycles", [0, 1])
def test_a_rough_ionosphere_gives_no_evidence_for_a_bridge(cycles):
    observations, _ = observe(noise=0.1, roughness=0.4, seed=1)
    flags, gaps = list(range(20, 460, 40)), list(range(40, 460, 40))
    observations["L1Clli"][flags] = 1
    observations["L2W"][np.subtract(gaps, 1)] = np.nan
    for epoch in flags + gaps:
        slip(observations, epoch, cycles, cycles)
    assert cuts(arcs(observations)) == sorted(flags + gaps)


def test_epochs_missing_from_the_file_seldom_cut_a_storm():
    observations, _ = observe(sv=SKY, noise=0.1, roughness=0.4)
    slip(observations, 441, 3, 0)
    found = arcs(observations.drop_isel(time=range(40, 480, 40)))
    assert found.bridged_gaps > 0.85 * 11 * len(SKY)
    assert found.arc.values[429, 0] != found.arc.values[430, 0]


@pytest.mark.parametrize(("interval", "missing"), [(1.0, 1), (1.0, 100), (15.0, 8), (30.0, 4)])
def test_a_gap_is_bridged_or_its_slip_repaired(interval, missing):
    observations, tec = observe(epochs=2000, interval=interval, noise=0.2)
    observations["L2W"][600 - missing : 600] = observations["L1C"][1400 - missing : 1400] = np.nan
    slip(observations, 1400, -20, 7)
    found = arcs(observations)
    assert (cuts(found), found.bridged_gaps, found.repaired_slips) == ([], 1, 1)
    assert np.nanstd(found.phase_tec.values - tec) < 0.03


def test_a_satellite_sampled_more_slowly_than_the_file_has_no_gaps():
    observations, _ = observe(sv=SKY[:2], interval=5.0, noise=0.2, roughness=0.3)
    observations["L2W"][np.arange(480) % 3 > 0, 0] = np.nan
    found = arcs(observations)
    assert (cuts(found), found.bridged_gaps) == ([], 0)


def test_a_slip_of_no_whole_cycles_is_cut():
    observations, _ = observe(noise=0.05)
    slip(observations, 100, 0.5, 0)
    slip(observations, 300, 7.4, 2.9)
    found = arcs(observations)
    assert (cuts(found), found.repaired_slips) == ([100, 300], 0)


@pytest.mark.parametrize("cycles", [1, -2, 20])
def test_an_edge_in_the_ionosphere_is_not_repaired_away(cycles):
    """The edge is just what a slip of as many cycles on both phases does to the phase TEC."""
    observations, _ = observe(noise=0.2)
    add_tec(observations, 0.5133 * cycles * (np.arange(480) >= 200)[:, None])
    assert arcs(observations).repaired_slips == 0


@pytest.mark.parametrize("satellites", [1, 8])
@pytest.mark.parametrize("flagged", [False, True])
@pytest.mark.parametrize(
    "metres", [(0, 0.5), (-0.6, 0), (1.724, 1.724), (0.862, 0.862), (30, 30), (299.8, 299.8)]
)
def test_a_step_of_the_codes_is_never_repaired_into_the_phase(satellites, flagged, metres):
    """1.724 m on both codes is just what a slip of (9, 7) does to the wide lane."""
    observations, _ = observe(sv=SKY[:satellites], noise=0.05)
    for code, step in zip(("C1C", "C2W"), metres, strict=True):
        observations[code][200:] += step
    observations["L1Clli"][200] = flagged
    tracks = form_observables(observations)
    found = find_arcs(tracks)
    assert found.phase_tec.equals(tracks.phase_tec)
    assert found.wide_lane.equals(tracks.wide_lane)
    if satellites > 1 and not flagged:
        assert found.arc.max() == satellites - 1


def test_slips_of_all_satellites_at_once_are_cut():
    """A clock jump is taken out of the wide lanes there, and with it part of the slips."""
    observations, _ = observe(sv=SKY, noise=0.05)
    for column in range(len(SKY)):
        slip(observations, 200, 5000 + 31 * column, 7 * column, column)
    found = arcs(observations)
    assert [cuts(found, column) for column in range(len(SKY))] == [[200]] * len(SKY)


def test_a_flagged_half_cycle_is_cut_off_and_a_false_alarm_bridged():
    observations, _ = observe(noise=0.1)
    observations["L1C"][100:140] += 0.5
    observations["L1Clli"][100:140] = observations["L2Wlli"][300:340] = 2
    found = arcs(observations)
    assert (cuts(found), found.bridged_flags, found.repaired_slips) == ([100, 140], 2, 0)


def test_a_half_cycle_flag_is_believed_in_a_rough_ionosphere():
    observations, _ = observe(noise=0.3, roughness=1.0, seed=1)
    observations["L2W"][100:140] += 0.5
    observations["L2Wlli"][100:140] = 2
    assert cuts(arcs(observations)) == [100, 140]


def test_a_half_cycle_flag_that_is_always_set_ends_no_arc():
    observations, _ = observe(noise=0.3, roughness=0.3, seed=1)
    observations["L1Clli"][:] = observations["L2Wlli"][:] = 2
    assert cuts(arcs(observations)) == []


@pytest.mark.parametrize(
    ("version", "header_step", "flag", "halves"),
    [(3.04, 1, 0, 0), (3.04, 1, 2, 1), (2.11, 1, 2, 1), (2.11, 0.5, 0, 1), (2.11, 0.5, 2, 0)],
)
def test_half_cycles_are_repaired_only_where_they_can_occur(version, header_step, flag, halves):
    observations, _ = observe(noise=0.03)
    observations.attrs["rinex_version"] = version
    observations["L2W"].attrs["ambiguity_step"] = header_step
    observations["L2Wlli"][:] = flag
    slip(observations, 200, 0, 1.5)
    found = arcs(observations)
    assert (cuts(found), found.repaired_slips) == (([], 1) if halves else ([200], 0))


@pytest.mark.filterwarnings("ignore::stecal.errors.DataWarning")
def test_a_real_receiver_that_flags_an_unbroken_phase_keeps_its_arcs(shared):
    folder = shared / "data" / "2020-001"
    tracks = prepare(str(folder / "BOGT*"), str(folder / "brdc*"), systems="G")
    kept = int((tracks.arc >= 0).sum())
    assert kept / (kept + tracks.dropped_short_arc) > 0.975
    assert tracks.arc.max() < 109
    assert tracks.bridged_flags > 800
