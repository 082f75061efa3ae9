"""The error budget, against simulated stations and estimators whose errors are known."""

import numpy as np
import pytest
import xarray as xr

import stecal
from stecal import BayesMethod, InputError, IonosphereModel, Prior, error_budget
from stecal.assessment import _checks, _contributions
from stecal.assessment._budget import _baseline, _stated_bound
from stecal.assessment._scenarios import misfit_of
from stecal.cli import main
from stecal.synthetic import Chapman, Errors, Plasmasphere, simulate
from stecal.synthetic.families import followed_truths

pytestmark = pytest.mark.filterwarnings("ignore::stecal.DataWarning")
SKY = Chapman(25) + Plasmasphere(3)
OPTIONS = {"max_gap": 700, "min_arc": 1200}


def p95(errors):
    return float(abs(errors).quantile(0.95))


def knowing(station, off=lambda tracks: 0.0, std=0.2):
    """An estimator that knows the constant biases, but for what ``off`` makes of the tracks."""
    bias = station.truth.satellite_bias + station.truth.receiver_bias
    bias = bias.mean("time") if "time" in bias.dims else bias
    return lambda tracks: xr.Dataset({"bias": bias + off(tracks), "bias_std": std})


@pytest.fixture(scope="module")
def station():
    return simulate(-30, -58, "2020-03-20T10:00", duration=4 * 3600, interval=300, truth=SKY)


@pytest.fixture(scope="module")
def result(station):
    return stecal.calibrate(station.observations, station.orbits, **OPTIONS)


@pytest.fixture(scope="module")
def budget(station):
    return error_budget(station.observations, station.orbits, **OPTIONS)


@pytest.fixture(scope="module")
def two_days():
    options = {"duration": 2 * 86400, "interval": 600, "truth_step": 300, "systems": "GE"}
    made = simulate(45, 10, "2020-03-20", errors=Errors(slips=0), **options)
    return made, stecal.prepare(made.observations, made.orbits, **OPTIONS)


def test_the_bound_holds_the_true_errors(station, result, budget):
    assert p95(result.stec - station.truth.stec) < budget.bound < 4 * result.stec_std.median()
    assert budget.bound >= budget.stated_bound and (budget.contribution >= 0).all()
    assert not budget.contradicts.any() and f"±{budget.bound.item():.1f}" in budget.verdict


def test_a_check_that_cannot_be_made_is_nan_with_its_reason(budget):
    assert np.isfinite(budget.difference.sel(check="pieces"))
    for check, reason in {"systems": "two systems", "days": "two days", "published": "no"}.items():
        row = budget.sel(check=check)
        assert np.isnan(row.difference) and reason in row.check_note.item()


def test_a_prior_is_moved_from_the_one_in_use(station, result, budget):
    usual = Prior()
    size = usual.plasmasphere_size * (1 + 1.96 * usual.plasmasphere_size_std)
    method = BayesMethod(Prior(plasmasphere_size=size))
    moved = stecal.calibrate(station.observations, station.orbits, method=method, **OPTIONS)
    expected = float((moved.stec - result.stec).mean())
    assert budget.prior_shift.sel(parameter="plasmasphere_size") == pytest.approx(expected)
    own = BayesMethod(Prior(peak_height=400e3, steady_height_std=10e3))
    assert _contributions.other_priors(own)["peak_height"][:2] == (400e3, 419.6e3)
    assert not _contributions.other_priors(BayesMethod(model=IonosphereModel(None, Plasmasphere())))


def test_the_stated_bound_holds_95_per_cent_of_unequal_errors():
    std = np.repeat([0.5, 4.0, np.nan], [80_000, 20_000, 5])
    errors = std * np.random.default_rng(0).standard_normal(std.size)
    assert _stated_bound(std) == pytest.approx(np.nanpercentile(abs(errors), 95), rel=0.02)


def test_each_truth_follows_the_station_and_has_its_vertical_tec(station, result):
    exact = result.assign(stec=station.truth.stec.where(result.stec.notnull()))
    vertical = SKY.vertical_tec(result.time.values[:, None], result.ipp_lat, result.ipp_lon)
    for _, stec, vtec in followed_truths(exact):
        assert np.nanstd(stec - exact.stec.values) < 0.02 * exact.stec.mean()
        assert np.nanmax(abs(vtec / vertical - 1)) < 0.15


@pytest.mark.parametrize(
    ("tec", "off", "misses"), [(10, 1.5, False), (10, 3, True), (120, 4, False), (120, 8, True)]
)
def test_a_truth_misses_by_a_share_of_the_tec_or_by_many_tecu(tec, off, misses):
    misfit, doubts = misfit_of(
        "one", np.full(2, tec + off), xr.Dataset({"stec": ("sv", [tec] * 2)})
    )
    assert misfit == off and bool(doubts) is misses


@pytest.mark.parametrize("errors", [Errors(drift=0, slips=0), Errors(drift=3, slips=0)])
def test_levelling_and_drift_are_those_of_the_receiver(errors):
    made = simulate(45, 10, "2020-03-20", interval=240, errors=errors)
    tracks = stecal.prepare(made.observations, made.orbits, **OPTIONS)
    base = _baseline(tracks, knowing(made))
    drift = made.truth.drift.where(base.result.stec.notnull())
    if errors.drift:
        expected = p95(drift - drift.mean())
        assert _contributions.drift_error(base) == pytest.approx(expected, rel=0.2)
    else:
        actual = p95(base.result.stec - made.truth.stec)
        assert _contributions.levelling_error(base) == pytest.approx(actual, rel=0.25)
        assert _contributions.drift_error(base) < actual / 3


def test_multipath_too_slow_for_an_arcs_codes_shows_in_the_scatter_of_arcs(two_days):
    made, tracks = two_days
    tracks = tracks.isel(time=slice(144), sv=tracks.sv.str.startswith("G").values)
    shifts = 3 * np.random.default_rng(1).standard_normal(int(tracks.arc.max()) + 1)
    shifted = tracks.assign(levelled_tec=tracks.levelled_tec + shifts[tracks.arc.values])
    base = _baseline(shifted, knowing(made))
    actual = p95(base.result.stec - made.truth.stec)
    assert actual > 4 and _contributions.levelling_error(base) == pytest.approx(actual, rel=0.35)


def test_systems_and_days_find_what_an_estimator_gets_wrong(two_days):
    made, tracks = two_days

    def off(part):
        only_galileo = all(sv[0] == "E" for sv in part.sv.values)
        return 2.0 * only_galileo - 3.0 * (part.time.values[0] >= np.datetime64("2020-03-21"))

    estimator = knowing(made, off)
    whole = stecal.estimate(tracks, estimator)
    (system,), (day,) = (f(tracks, whole, estimator) for f in (_checks.systems, _checks.days))
    assert system.difference == pytest.approx(-2 if system.label.startswith("Galileo") else 2)
    assert day[:3] == ("2020-03-21 less 2020-03-20", pytest.approx(3), pytest.approx(0.2 * 2**0.5))


def test_published_biases_that_differ_are_found(station, result, tmp_path):
    stecal.write_biases(result, tmp_path / "own.bsx")
    tracks = stecal.prepare(station.observations, station.orbits, **OPTIONS)
    biases = stecal.read_biases(tmp_path / "own.bsx")
    (found,) = _checks.published(tracks, result.assign(bias=result.bias - 4), biases)
    assert found.difference == pytest.approx(4, abs=0.2)


def test_a_contradiction_is_named_and_widens_the_bound(station):
    hours = lambda part: np.ptp(part.time.values) / np.timedelta64(1, "h")  # noqa: E731
    method = knowing(station, lambda part: 1.0 + 8.0 * (hours(part) < 3))
    budget = error_budget(station.observations, station.orbits, method=method, **OPTIONS)
    assert budget.difference.sel(check="pieces") == pytest.approx(-8)
    assert "contradicted by the pieces check" in budget.verdict
    assert budget.stated_bound == pytest.approx(0.392, abs=1e-3) and 6 < budget.bound < 8
    assert np.isnan(budget.contribution.sel(source="prior"))
    # The synthetic data hold the default method's biases, which this estimator does not know.
    assert np.ptp(budget.model_error.values) < 1e-6


def test_the_command_on_a_short_record_with_a_twin(tmp_path, capsys):
    made = simulate(45, 10, "2020-03-20T10:00", duration=3600, interval=120, twin=True)
    (first,), orbits = made.write(tmp_path)
    (second,), _ = made.twin.write(tmp_path)
    saved = tmp_path / "budget.nc"
    arguments = [first, "--orbits", orbits, "--colocated", second, "--method", "satellite"]
    assert main(["budget", *map(str, arguments), "-o", str(saved)]) == 0
    out, budget = capsys.readouterr().out, xr.load_dataset(saved)
    pair = [stecal.calibrate(file, orbits, method="satellite") for file in (first, second)]
    expected = stecal.colocation(*pair).levelling_error.item()
    assert budget.contribution.sel(source="levelling") == pytest.approx(expected)
    assert f"{expected:.2f}   from the twin TWIN" in out and "needs 3.5 hours" in out
    assert budget.verdict in " ".join(out.split()) and "no check" in budget.verdict
    pytest.importorskip("matplotlib")
    assert main(["plot", str(saved), "--dpi", "40"]) == 0


def test_the_figure_has_the_verdict_and_the_warning(budget):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    stecal.plot.error_budget(budget.assign_attrs(warning="A truth misses."), figure)
    widths = [bar.get_width() for bar in figure.axes[0].patches]
    np.testing.assert_allclose(widths, budget.contribution)
    assert figure.axes[3].texts[0].get_text().split() == budget.verdict.split()
    assert figure.get_supxlabel() == "Warning: A truth misses."


def test_what_has_no_budget_is_refused(station):
    with pytest.raises(InputError, match="estimates the biases"):
        error_budget(station.observations, station.orbits, method="published")
    early, late = (station.observations.isel(time=part) for part in (slice(20), slice(24, None)))
    with pytest.raises(InputError, match="shares no time"):
        error_budget(early, station.orbits, colocated=late, method="arc", **OPTIONS)
