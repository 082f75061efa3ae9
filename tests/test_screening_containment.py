"""Whatever spoils one arc, satellite or system leaves the rest as it was, and is named."""

import warnings
from functools import cache

import numpy as np
import pytest
from faults import FAULTS, Spoiler, random_part, results, rms
from stations import station, tracks

import stecal

METHODS = ("bayes", "satellite", "arc")
SITE = {"latitude": 45.0, "hours": 24.0, "systems": "GE", "interval": 120.0}


@cache
def clean():
    return results(tracks(**SITE), METHODS)


@pytest.mark.filterwarnings("ignore::stecal.DataWarning")
@pytest.mark.parametrize(("seed", "fault"), list(enumerate(FAULTS)))
def test_one_spoiled_part_spoils_no_other(seed, fault):
    random, simulated = np.random.default_rng(seed), station(**SITE)
    extent = ("arc", "satellite", "system")[seed % 3]
    part, names = random_part(tracks(**SITE), simulated.observations, extent, random)
    spoiler = Spoiler(simulated.observations, names)
    getattr(spoiler, fault)(part, random)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        spoiled = results(stecal.prepare(spoiler.observations, simulated.orbits), METHODS)
    said = " ".join(str(warning.message) for warning in caught)
    culprits = simulated.observations.sv.values[part.any(axis=0)]

    # Half of the sky, repaired or without its codes, tells a little less than it did.
    tolerance = 0.35 if extent == "system" else 0.2
    for method, stec in spoiled.items():
        change = stec - clean()[method]
        is_culprit = change.sv.isin(culprits)
        assert rms(change.where(is_culprit)) < 1.0 or culprits[0] in said
        assert (
            change.where(~is_culprit).count()
            == clean()[method].drop_sel(sv=culprits, errors="ignore").count()
        )
        if rms(change.where(~is_culprit)) > tolerance:
            # What had to be dropped is missed: then the result must be that of the remaining data.
            kept = stec.reindex_like(clean()[method]).notnull()
            remaining = tracks(**SITE).assign(arc=tracks(**SITE).arc.where(kept, -1))
            change = stec - stecal.estimate(remaining, method).stec
            assert rms(change.where(~is_culprit)) < tolerance, method
