"""Codes against phases: what is repaired, what is given up, and what must be let through."""

import numpy as np
import pytest
import xarray as xr
from carriers import LIGHT, hertz
from faults import Spoiler, rms
from scipy.signal import lfilter
from stations import station, tracks

import stecal
from stecal import DataWarning, InputError
from stecal.screening import screen_arcs

pytestmark = pytest.mark.filterwarnings("error")

SITE = {"latitude": 45.0, "hours": 8.0, "systems": "GE", "interval": 60.0}
GPS = "C1C C2W L1C L2W"
METRES_A_TECU = 0.105


def longest():
    """The GPS satellite with the most observations."""
    count = tracks(**SITE).levelled_tec.count("time")
    return count.where(count.sv.str.startswith("G")).idxmax().item()


def spoiler_of(prefix, names=GPS, observations=None):
    """A spoiler, and the mask of the satellites whose names begin so."""
    observations = station(**SITE).observations if observations is None else observations
    where = observations.sv.str.startswith(prefix).values & np.isfinite(observations.C1C.values)
    return Spoiler(observations, names), where


def prepared(spoiler, **options):
    return stecal.prepare(spoiler.observations, station(**SITE).orbits, **options)


@pytest.mark.parametrize(("phase", "speed"), [("L2W", 2e-5), ("L1C", -1e-4), ("L2W", 5e-4)])
def test_a_drifting_phase_is_repaired(phase, speed):
    spoiler, where = spoiler_of(longest())
    spoiler.add(phase, speed * spoiler.elapsed, where)
    with pytest.warns(DataWarning, match=f"phase of {longest()} .* taken out"):
        found = prepared(spoiler)
    change = found.levelled_tec - tracks(**SITE).levelled_tec
    assert rms(change.sel(sv=longest())) < 0.3
    assert rms(change.drop_sel(sv=longest())) == 0
    assert found.repaired_phases > 200


def test_a_phase_that_no_curve_describes_is_dropped_and_counted():
    clean = tracks(**SITE)
    error = (
        3.0 * np.sin(np.arange(clean.sizes["time"]) / 2)[:, None] * (clean.sv == longest()).values
    )
    spoiled = clean.assign(
        phase_tec=clean.phase_tec + 1.81 * error, wide_lane=clean.wide_lane + error
    )
    with pytest.warns(DataWarning, match=f"{longest()} .* were dropped"):
        found = screen_arcs(spoiled)
    assert (found.arc.sel(sv=longest()) == -1).all()
    assert found.dropped_faulty_arc == clean.levelled_tec.sel(sv=longest()).count()
    assert np.array_equal(np.unique(found.arc), np.arange(-1, found.arc.max() + 1))


def test_an_arc_with_a_faulty_code_keeps_its_phase():
    spoiler, where = spoiler_of(longest())
    spoiler.add("C2W", 1e-3 * spoiler.elapsed, where)
    with pytest.warns(DataWarning, match=f"codes of {longest()} .* keep their phase"):
        found = prepared(spoiler)
    assert found.dropped_faulty_code == found.levelled_tec.sel(sv=longest()).count() > 200
    result, clean = (stecal.estimate(one, "satellite") for one in (found, tracks(**SITE)))
    assert rms(result.stec - clean.stec) < 0.2
    assert result.stec_std.sel(sv=longest()).max() < 10
    assert result.satellite_dcb.sel(sv=longest()).isnull()
    published = {
        f"published_{owner}_{part}": xr.zeros_like(found.elevation)
        for owner in ("satellite", "receiver")
        for part in ("bias", "std")
    }
    with pytest.warns(DataWarning, match="faulty codes"):
        bias = stecal.estimators.apply_published(found.assign(published)).bias
    assert bias.sel(sv=longest()).count() == 0


@pytest.mark.parametrize("shape", ["drift", "wave", "step"])
def test_a_change_of_the_receivers_bias_passes_untouched(shape):
    spoiler, where = spoiler_of("G")
    share = spoiler.elapsed / spoiler.elapsed.max()
    course = {"drift": share, "wave": np.sin(9 * share) / 2, "step": share > 0.4}[shape]
    spoiler.add("C2W", 10 * METRES_A_TECU * course, where)
    found = prepared(spoiler)
    assert found.code_tec.count() == tracks(**SITE).code_tec.count()
    assert found.repaired_phases == found.dropped_faulty_arc == 0


def test_a_large_step_of_one_systems_bias_costs_it_its_codes():
    spoiler, where = spoiler_of("G")
    spoiler.add("C2W", 40 * METRES_A_TECU * (spoiler.elapsed > 12_000), where)
    with pytest.warns(DataWarning, match=r"GPS C1C-C2W, the receiver's code bias changes by 4\d"):
        found = prepared(spoiler)
    assert found.code_tec.where(found.sv.str.startswith("G") & (found.arc >= 0)).count() == 0
    assert found.levelled_tec.count() > 0.99 * tracks(**SITE).levelled_tec.count()


def test_an_error_that_leaves_the_tec_alone_passes():
    spoiler, where = spoiler_of(longest())
    for code in ("C1C", "C2W"):
        spoiler.add(code, 3e-4 * spoiler.elapsed, where)
    assert rms(prepared(spoiler).levelled_tec - tracks(**SITE).levelled_tec) < 1e-3


@pytest.mark.parametrize("time_constant", [0.0, 100.0])
def test_a_bubble_passes_even_if_the_codes_are_smoothed(time_constant):
    clean = tracks(**SITE)
    seen = np.flatnonzero(clean.levelled_tec.sel(sv=longest()).notnull())
    distance = (np.arange(clean.sizes["time"]) - np.median(seen))[:, None] / 25
    bubble = -60 * np.exp(-(distance**2)) * (clean.sv == longest()).values
    memory = np.exp(-60 / time_constant) if time_constant else 0.0

    def smoothed(values):
        return lfilter([1 - memory], [1, -memory], values, axis=0)

    # A Hatch filter smooths code less phase, in which the ionosphere stands twice.
    lag = 2 * (smoothed(bubble) - bubble)
    noise = (clean.code_tec - clean.levelled_tec).fillna(0).values
    for _ in range(2):
        noise = smoothed(noise)
    disturbed = clean.assign(
        phase_tec=clean.phase_tec + bubble,
        code_tec=clean.levelled_tec + bubble + lag + noise,
        wide_lane=clean.wide_lane - lag / 4,
    )
    xr.testing.assert_equal(screen_arcs(disturbed), disturbed)


def test_a_few_wild_codes_cost_no_arc():
    clean = tracks(**SITE)
    code = clean.code_tec.copy()
    seen = np.flatnonzero(code.sel(sv=longest()).notnull())
    code.loc[code.time[seen[100:115]], longest()] += 200
    assert screen_arcs(clean.assign(code_tec=code)).dropped_faulty_code == 0


def test_a_system_falls_back_on_another_signal():
    observations = station(**SITE).observations
    is_gps = observations.sv.str.startswith("G")
    spare = {name: observations[name[:2] + "W"].where(is_gps) for name in ("C2L", "L2L")}
    spoiler, where = spoiler_of("G", observations=observations.assign(spare))
    spoiler.add("L2W", 1e-4 * spoiler.elapsed, where)
    with pytest.warns(DataWarning, match="GPS .* drift .* C1C C2W L1C L2L is used in place of"):
        found = prepared(spoiler)
    assert rms(found.levelled_tec - tracks(**SITE).levelled_tec) < 1e-6
    with pytest.warns(DataWarning, match="phase of GPS G.* taken out"):
        forced = prepared(spoiler, signals={"G": GPS})
    assert rms(forced.levelled_tec - tracks(**SITE).levelled_tec) < 0.4


def test_exchanged_codes_cost_their_system_or_are_refused():
    observations = station(**SITE).observations
    is_gps = observations.sv.str.startswith("G")
    exchanged = observations.assign(
        C1C=observations.C1C.where(~is_gps, observations.C2W), C2W=observations.C1C.where(is_gps)
    )
    cause = "GPS C1C-C2W, the codes do not show the changes that the phases do"
    with pytest.warns(DataWarning, match=cause):
        assert stecal.prepare(exchanged, station(**SITE).orbits).systems == "E"
    with pytest.raises(InputError, match=cause):
        stecal.prepare(exchanged, station(**SITE).orbits, systems="G")


def test_a_satellite_in_pieces_is_named():
    spoiler, where = spoiler_of(longest())
    cycles = 50 * np.random.default_rng(0).integers(1, 9, where.shape).cumsum(axis=0)
    spoiler.add("L1C", cycles * LIGHT / hertz("G", "1"), where)
    with pytest.warns(DataWarning) as caught:
        prepared(spoiler)
    assert any(f"most observations of GPS {longest()}" in str(one.message) for one in caught)
