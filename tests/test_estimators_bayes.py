import warnings

import numpy as np
import pytest
from scipy import stats
from stations import error, replaced, station, tracks

import stecal
from stecal.core.frontal import Piece
from stecal.ionosphere.bounds import Bounds
from stecal.ionosphere.posterior import Posterior
from stecal.ionosphere.scatter import Arcs, Shared

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::stecal.DataWarning")


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def test_at_the_equator_it_more_than_halves_the_satellite_methods_error():
    bayes, satellite = (stecal.estimate(tracks(), method) for method in ("bayes", "satellite"))
    assert rms(error(bayes, station())) < min(1, rms(error(satellite, station())) / 2)
    assert bayes.stec.count() == tracks().levelled_tec.count()
    assert rms(bayes.zenith_vtec - station().truth.zenith_vtec) < 1


@pytest.mark.parametrize(
    ("latitude", "hours", "systems"),
    [(-10.0, 24, "G"), (45.0, 24, "G"), (82.0, 24, "G"), (-10.0, 1, "G"), (20.0, 8, "GREC")],
)
def test_errors_lie_within_the_error_bars(latitude, hours, systems):
    result = stecal.estimate(tracks(latitude, hours, systems))
    std = result.stec_std.values[np.isfinite(result.stec.values)]
    assert np.mean(np.abs(error(result, station(latitude, hours, systems))) < 1.96 * std) > 0.9
    assert np.median(std) < (8 if hours == 1 else 2)
    assert result.stec.min() > 0
    assert (result.plasmasphere_stec <= result.stec).sum() == result.stec.count()


def test_the_uncertainty_grows_for_short_spans_low_latitudes_and_storms():
    def std(prepared):
        return stecal.estimate(prepared).stec_std.median()

    quiet = tracks(45.0, 24)
    waves = np.cumsum(np.random.default_rng(0).normal(0, 0.5, quiet.arc.shape), axis=0)
    assert std(tracks(45.0, 1)) > std(quiet)
    assert std(tracks(-10.0, 24)) > std(quiet)
    assert std(replaced(quiet, quiet.levelled_tec + waves)) > 2 * std(quiet)


def test_the_answer_does_not_depend_on_the_biases():
    prepared = tracks(45.0, 24)
    biases = np.random.default_rng(0).normal(0, 300, prepared.sizes["sv"])
    shifted = stecal.estimate(replaced(prepared, prepared.levelled_tec + biases))
    np.testing.assert_allclose(shifted.stec, stecal.estimate(prepared).stec, atol=1e-4)


def test_a_deep_depletion_moves_its_whole_arc_and_is_not_clipped():
    prepared = tracks(45.0, 24)
    levelled, arc = prepared.levelled_tec.values.copy(), prepared.arc.values
    rows, columns = np.nonzero(arc == np.bincount(arc[arc >= 0]).argmax())
    levelled[rows[41], columns[0]] -= 40
    result = stecal.estimate(replaced(prepared, levelled))
    assert result.stec.min() > 0
    assert np.ptp((levelled - result.stec.values)[rows, columns]) < 1e-9


def test_a_badly_levelled_arc_is_mended_and_spoils_no_other():
    prepared = tracks(45.0, 48)
    arc = prepared.arc.values
    counts = np.bincount(arc[arc >= 0])
    # A satellite with several arcs, so that the others outvote it.
    column = np.argmax([np.unique(own[own >= 0]).size for own in arc.T])
    own = np.unique(arc[:, column])[1:]
    bad = arc == own[counts[own].argmax()]
    result = stecal.estimate(replaced(prepared, prepared.levelled_tec + 70 * bad))
    assert np.abs(error(result, station(45.0, 48))).max() < 2


def test_published_biases_are_kept():
    prepared, truth = tracks(), station().truth.sel(sv=tracks().sv)
    nothing = 0 * prepared.levelled_tec
    for part in ("satellite", "receiver"):
        prepared = prepared.assign(
            {
                f"published_{part}_bias": nothing + truth[f"{part}_bias"],
                f"published_{part}_std": nothing + 0.5,
            }
        )
    result = stecal.estimate(prepared)
    assert abs(error(result, station()).mean()) < 0.15
    assert 0.7 < result.stec_std.median() < 0.9


@pytest.mark.parametrize("part", [{"time": slice(0, 4)}, {"time": slice(0, 1)}, {"sv": [0]}])
def test_very_little_data_gives_a_finite_and_vague_answer(part):
    result = stecal.estimate(tracks().isel(part))
    assert 0 < result.stec.min() <= result.stec.max() < 400
    std = result.stec_std.values[np.isfinite(result.stec.values)]
    assert (np.abs(error(result, station())) < 3 * std).all()


def test_one_bound_gives_the_truncated_normal():
    alone = Shared.by_label(np.array([-1]))
    arcs = Arcs(alone, np.array([1e12]), np.array(["G"]), np.array([False]))
    data = [Piece(np.array([0]), np.array([[1 / 4]]))]
    posterior = Posterior(arcs, np.zeros(0), np.zeros(0))
    mean, variance, _ = posterior.update(
        data, np.array([3 / 4]), Bounds(np.ones((1, 1)), np.zeros((1, 1))), 30
    )
    expected = stats.truncnorm(-np.inf, -1, loc=3, scale=2)
    np.testing.assert_allclose([mean[0], variance[0]], [expected.mean(), expected.var()], rtol=1e-6)
    np.testing.assert_allclose(posterior.covariances(data)[0][0].matrix, 4, rtol=1e-6)


@pytest.mark.parametrize("depth", [10, 100])
def test_a_bubble_between_two_losses_of_lock_is_not_filled_in(depth):
    prepared = tracks()
    arc, noon = prepared.arc.values.copy(), 560
    column = np.nanargmax(prepared.elevation.values[noon])
    bubble = np.zeros(arc.shape, bool)
    bubble[noon : noon + 7, column] = True
    arc[bubble] = arc.max() + 1
    depleted = replaced(prepared, prepared.levelled_tec - depth * bubble)
    result = stecal.estimate(depleted.assign(arc=prepared.arc.copy(data=arc)))
    found = (stecal.estimate(prepared).stec - result.stec).values
    if depth == 10:
        np.testing.assert_allclose(found[bubble], depth, atol=0.5)
        assert np.nanmax(np.abs(found[~bubble])) < 0.5
    # One deeper than the TEC itself must be a faulty code.
    assert result.stec.min() > 0
    assert result.stec_std.values[bubble].min() > depth / 3


def test_a_step_in_the_receivers_bias_is_followed_and_reported():
    prepared = tracks(45.0, 48)
    arc = prepared.arc.values
    later = np.isin(arc, np.setdiff1d(arc[720:], arc[:720]))
    with pytest.warns(stecal.DataWarning, match="receiver's bias changes"):
        result = stecal.estimate(replaced(prepared, prepared.levelled_tec + 15 * later))
    assert rms(error(result, station(45.0, 48))) < 1


@pytest.mark.parametrize("method", ["bayes", "satellite"])
def test_estimated_biases_inherit_the_error_of_the_published_ones(method):
    prepared, truth = tracks().copy(), station().truth.sel(sv=tracks().sv)
    listed = (0 * prepared.levelled_tec).where(prepared.sv < "G16")
    for part, std in (("satellite", 0.1), ("receiver", 3.0)):
        prepared[f"published_{part}_bias"] = listed + truth[f"{part}_bias"]
        prepared[f"published_{part}_std"] = listed + std
    assert stecal.estimate(prepared, method).stec_std.min() >= 3


def test_minutes_of_a_wild_sky_do_not_run_away():
    prepared = tracks(-10.0, 8, "GREC").isel(time=slice(5))
    wild = np.random.default_rng(0).normal(0, 8, prepared.arc.shape)
    result = stecal.estimate(replaced(prepared, prepared.levelled_tec + wild))
    assert result.stec.mean() < 120
    assert abs(error(result, station(-10.0, 8, "GREC")).mean()) < 2 * result.stec_std.median()


def longest_arc(prepared):
    arc = prepared.arc.values
    return arc == np.bincount(arc[arc >= 0]).argmax()


def hours_of(prepared):
    return ((prepared.time - prepared.time[0]).values / np.timedelta64(1, "h"))[:, None]


@pytest.mark.parametrize(
    "fault",
    [lambda h: 8 * h, lambda h: 100 * h, lambda h: 10 * np.sin(2 * h), lambda h: 20 * (h > 2)],
)
def test_an_arc_of_the_wrong_shape_is_named_and_moves_no_other(fault):
    prepared = tracks(45.0, 24)
    bad = longest_arc(prepared)
    since = hours_of(prepared) - hours_of(prepared)[bad.any(axis=1)].min()
    spoiled = replaced(prepared, prepared.levelled_tec + np.where(bad, fault(since), 0))
    with pytest.warns(stecal.DataWarning, match=prepared.sv.values[bad.any(axis=0)][0]):
        result = stecal.estimate(spoiled)
    change = (result.stec - stecal.estimate(prepared).stec).values
    assert rms(change[:, ~bad.any(axis=0)]) < 0.1
    assert result.stec_std.values[bad].min() > 3


def test_a_plume_that_one_satellite_sees_in_a_storm_stays_in_the_tec():
    prepared = tracks(45.0, 48)
    arc, hours = prepared.arc.values, hours_of(prepared)
    stormy = np.isin(arc, np.unique(arc[1000:1100])) & (arc >= 0)
    waves = np.cumsum(np.random.default_rng(0).normal(0, 2.0, arc.shape), axis=0)
    waves = np.abs(waves - waves[1050]) * np.exp(-(((hours - 35) / 3) ** 2))
    plume = arc == arc[1050, np.nanargmax(prepared.elevation.values[1050])]
    added = stormy * waves + 100 * plume
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*receiver")
        result = stecal.estimate(replaced(prepared, prepared.levelled_tec + added))
    wrong = (result.stec - added - station(45.0, 48).truth.stec).values
    # An offset of a whole arc may also be a fault of its codes. The estimate is the mean over both
    # causes, so it keeps most of the plume and its std covers the rest.
    assert abs(wrong[plume].mean()) < min(20, result.stec_std.values[plume].mean())
    assert rms(wrong[~plume]) < 1


def test_calm_arcs_that_stand_off_from_stormy_ones_are_no_sign_of_bad_levelling():
    # Each satellite has a calm arc and three stormy ones. Those of every third one saw a plume.
    satellite, calm = np.repeat(np.arange(12), 4), np.arange(48) % 4 == 0
    sky = np.where(calm, 0.3, 5.0)
    seen = np.random.default_rng(0).normal(0, sky) + 70 * (~calm & (satellite % 3 == 0))
    arcs = Arcs(Shared.by_label(satellite), np.full(48, 0.2), np.zeros(48), np.zeros(48, bool))
    posterior = Posterior(arcs, np.zeros(0), np.zeros(0))
    unbounded = Bounds(np.full((1, 48), 1e4), np.zeros((1, 48)))
    pieces = [Piece(np.arange(48), np.diag(sky**-2))]
    biases = posterior.update(pieces, seen / sky**2, unbounded, 50)
    assert posterior.scatter.excess < 1 and np.abs(biases.mean).max() < 2


def test_a_smooth_plume_that_roughness_cannot_see_widens_the_error_bars():
    prepared = tracks(45.0, 24).isel(time=slice(330, 420))
    ridge = prepared.ipp_lat - 45 + (prepared.ipp_lon - prepared.longitude) / 2
    ridge += 10 * (hours_of(prepared) - 1.5)  # It crosses the sky.
    plume = 40 * np.exp(-((ridge / 7) ** 2)) * prepared.mapping
    calm, stormy = (
        stecal.estimate(replaced(prepared, prepared.levelled_tec + x)) for x in (0, plume)
    )
    wrong = (stormy.stec - plume - station(45.0, 24).truth.stec).mean()
    assert abs(wrong) < 3 * stormy.stec_std.median()
    assert stormy.stec_std.median() > 3 * calm.stec_std.median()


def test_a_short_arc_under_a_wild_sky_is_as_sure_as_its_satellites_bias():
    prepared = tracks(45.0, 24)
    arc, hours = prepared.arc.values.copy(), hours_of(prepared)
    row = np.flatnonzero(longest_arc(prepared).any(axis=1))[0]
    short = longest_arc(prepared) & (np.arange(len(arc)) < row + 6)[:, None]
    arc[short] = arc.max() + 1
    waves = np.cumsum(np.random.default_rng(0).normal(0, 3, arc.shape), axis=0)
    added = np.abs(waves - waves[row]) * np.exp(-(((hours - hours[row]) / 0.7) ** 2)) + 150 * short
    wild = replaced(prepared, prepared.levelled_tec + added).assign(arc=prepared.arc.copy(data=arc))
    result = stecal.estimate(wild)
    wrong = (result.stec - added - station(45.0, 24).truth.stec).values[short]
    assert np.abs(wrong).max() < 2 * result.stec_std.values[short].max() < 150 / 8


def test_a_span_too_short_for_the_level_is_warned_of_and_a_day_is_not():
    with pytest.warns(stecal.DataWarning, match="hours are too few.*dawn would help"):
        stecal.estimate(tracks().isel(time=slice(520, 530)))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*too few")
        stecal.estimate(tracks())


def test_an_arc_without_codes_takes_its_level_from_the_others():
    prepared = tracks(45.0, 24)
    bare = longest_arc(prepared)
    spoiled = replaced(prepared, prepared.levelled_tec - 200 * bare).assign(
        levelling_std=prepared.levelling_std.where(~bare, 1000.0),
        code_tec=prepared.code_tec.where(~bare),
    )
    result = stecal.estimate(spoiled)
    assert np.nanmax(np.abs(result.stec - stecal.estimate(prepared).stec)) < 0.3
    assert result.stec_std.max() < 3


def drifting(prepared, drift):
    """The tracks of a receiver whose codes have a further bias, levelled anew."""
    return stecal.level(prepared.assign(code_tec=prepared.code_tec + drift))


@pytest.mark.parametrize(
    "drift",
    [
        lambda h: 2 * (h > 13.3),
        lambda h: 2 * np.sin(2 * np.pi * h / 24),
        lambda h: 2 * h / 24,
        lambda h: -8 * (h > 5) + 5 * (h > 17),
    ],
)
def test_a_receivers_drift_is_returned_and_kept_out_of_the_tec(drift):
    prepared = tracks(45.0, 24, interval=60.0)
    added = drift(hours_of(prepared))
    steady, result = stecal.estimate(prepared), stecal.estimate(drifting(prepared, added))
    assert rms(result.stec - steady.stec) < 0.15
    found = (result.receiver_bias_drift - steady.receiver_bias_drift - added).values
    assert np.nanstd(found) < 0.25 * added.std() + 0.2


def test_a_steady_receiver_gets_no_drift_even_from_multipath_that_slopes_every_arc():
    prepared = tracks(45.0, 24, interval=60.0)
    eastward = np.sin(np.radians(prepared.azimuth)) * np.cos(np.radians(prepared.elevation))
    result = stecal.estimate(drifting(prepared, 1.5 * eastward))
    assert result.receiver_bias_drift.std() < 0.5
    assert rms(error(result, station(45.0, 24, interval=60.0))) < 0.7


def test_a_new_receiver_gets_new_biases():
    prepared = tracks(45.0, 24)
    later = (hours_of(prepared)[:, 0] >= 12).astype(int)
    offsets = np.random.default_rng(0).normal(30, 3, prepared.sizes["sv"])
    changed = prepared.assign(code_tec=prepared.code_tec + later[:, None] * offsets)
    changed = stecal.level(stecal.find_arcs(changed.assign_coords(receiver_number=("time", later))))
    assert rms(error(stecal.estimate(changed), station(45.0, 24))) < 0.7


def test_the_prior_is_used_and_recorded():
    thin = stecal.Prior(plasmasphere_size=0.2, plasmasphere_size_std=0.05)
    result = stecal.estimate(tracks(), stecal.BayesMethod(prior=thin))
    assert result.plasmasphere_stec.mean() < stecal.estimate(tracks()).plasmasphere_stec.mean() / 2
    assert result.method == "bayes" and "plasmasphere_size=0.2" in result.estimator
    with pytest.raises(stecal.InputError, match=r"stecal\.Prior"):
        stecal.BayesMethod(prior={"peak_height": 300e3})
