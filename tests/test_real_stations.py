"""The methods against published biases. The paper's methods' figures are another program's.

Published biases are themselves uncertain by 1 to 2 TECu, so for the default method they are a guard
against gross errors, and not a target.
"""

import numpy as np
import pytest

import stecal

pytestmark = pytest.mark.filterwarnings("ignore::stecal.DataWarning")

CODE_2020 = ("2020-001", "COD*.EPH.Z", "codg*")


@pytest.mark.parametrize(
    ("station", "files", "satellite", "arc", "bayes"),
    [
        # At the dip equator a thin-shell network such as CODE's is itself too high by several TECu
        # under a known truth (docs/networks.rst), so agreeing with it more closely is no merit.
        ("AREG", CODE_2020, (-10.6, 10.6), (-10.2, 10.6), 3.5),
        ("BOAV", CODE_2020, (-8.9, 9.1), (-7.3, 7.8), 2.0),
        # Agencies differ on a receiver by 1.1 TECu, and 1.96 of our own std here is another 0.9.
        ("hers", ("2018-001", "igs*.sp3.gz", "igsg*"), (0.9, 1.2), (1.0, 2.2), 1.6),
    ],
)
def test_errors_against_published_biases(shared, station, files, satellite, arc, bayes):
    folder = shared / "data" / files[0]
    tracks = stecal.prepare(folder / f"{station}*", folder / files[1], systems="G")
    told = stecal.add_published_biases(tracks, [folder / files[2], folder / "P1C1*"])
    numbers = tracks.arc.values + 1
    reference = stecal.estimate(told, "published").stec.where(
        np.bincount(numbers.ravel())[numbers] >= 60
    )

    def score(result):
        error = result.stec - reference
        return error.mean().item(), np.sqrt((error**2).mean().item())

    assert score(stecal.estimate(tracks, "satellite")) == pytest.approx(satellite, abs=0.7)
    assert score(stecal.estimate(tracks, "arc")) == pytest.approx(arc, abs=1.0)
    default = stecal.estimate(tracks)
    assert score(default)[1] < bayes
    assert default.stec.min() > 0
    assert default.stec.count() > 0.95 * tracks.phase_tec.count()


def test_pieces_of_a_real_record_that_fitted_no_prior_lie_within_their_error_bars(shared):
    folder = shared / "data" / "2020-001"
    tracks = stecal.prepare(folder / "AGGO*", folder / "COD*.EPH.Z", systems="G")
    whole, inside = stecal.estimate(tracks).stec, []
    for start in range(0, tracks.sizes["time"], 480):
        piece = stecal.estimate(tracks.isel(time=slice(start, start + 360)))
        inside.append((abs(piece.stec - whole) < 1.96 * piece.stec_std).sum() / piece.stec.count())
    assert np.mean(inside) > 0.88


def test_in_a_great_storm_a_satellite_keeps_one_bias_and_is_as_sure_as_that(shared):
    """The satellites in the west see 400 TECu through a plume, and the others 100."""
    folder = shared / "data" / "2003-301"
    result = stecal.calibrate(folder / "amc2*", folder / "brdc*")
    western = result.sel(sv=["G26", "G29"])
    assert (western.bias.max("time") - western.bias.min("time")).max() < 4
    assert western.stec_std.max() < 10
    # Above 25° not even a shell on the ground has a greater ratio than 2.4.
    assert result.mapping.sel(sv="G31").where(result.elevation.sel(sv="G31") > 25).max() < 2.4
