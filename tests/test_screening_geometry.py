import numpy as np
import pytest
from stations import station

import stecal


def test_satellites_with_each_others_orbits_are_dropped():
    simulated = station()
    sv = simulated.observations.sv.values.copy()
    sv[[0, 1]] = sv[[1, 0]]
    swapped = simulated.observations.assign_coords(sv=sv).sortby("sv")
    with pytest.warns(stecal.DataWarning, match="G01, G02 do not follow"):
        tracks = stecal.prepare(swapped, simulated.orbits)
    assert tracks.sv.values.tolist() == sorted(sv[2:])
    assert tracks.dropped_wrong_orbit == swapped.C1C.sel(sv=["G01", "G02"]).count()


@pytest.mark.filterwarnings("error")
def test_clocks_and_a_rough_position_are_no_reason():
    observations = station(hours=6).observations
    random = np.random.default_rng(0)
    receiver = 299_792.458 * (np.arange(observations.sizes["time"]) // 7 % 2)[:, None]
    clocks = receiver + random.uniform(-1e6, 1e6, observations.sizes["sv"])
    offset = observations.assign(C1C=observations.C1C + clocks, C2W=observations.C2W + clocks)
    position = observations.position + 1e4
    tracks = stecal.prepare(offset, station(hours=6).orbits, position=position)
    assert tracks.dropped_wrong_orbit == 0
