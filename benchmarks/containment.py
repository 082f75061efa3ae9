"""How far one spoiled arc, satellite or system moves the slant TEC of a real station's others."""

import sys
import warnings
from pathlib import Path

import numpy as np
from arguments import data_parser
from tables import show

import stecal

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from faults import FAULTS, Spoiler, random_part, results, rms

METHODS = ("bayes", "satellite", "arc")
SIGNALS = {"G": "C1C C2W L1C L2W", "E": "C1C C5Q L1C L5Q"}
RUNS = {"GE": ("arc", "satellite", "system"), "G": ("arc", "satellite")}


def two_bands(path, systems):
    """Observations with one pair for each system, so that there is none to fall back on."""
    names = {name for system in systems for name in SIGNALS[system].split()}
    observations = stecal.read_observations(path, systems=systems)
    return observations[[name for name in observations if name[:3] in names]]


def changes(observations, orbits, extent):
    """For each fault and method, the rms change of the satellites that were not spoiled."""
    options = {"signals": {sv[0]: SIGNALS[sv[0]] for sv in observations.sv.values}}
    tracks = stecal.prepare(observations, orbits, **options)
    clean, rows = results(tracks, METHODS), []
    for seed, fault in enumerate(FAULTS):
        random = np.random.default_rng([seed, len(extent)])
        part, names = random_part(tracks, observations, extent, random)
        spoiler = Spoiler(observations, names)
        getattr(spoiler, fault)(part, random)
        spoiled = results(stecal.prepare(spoiler.observations, orbits, **options), METHODS)
        others = observations.sv[~part.any(axis=0)]
        differences = (spoiled[method] - clean[method] for method in METHODS)
        rows.append([rms(one.where(one.sv.isin(others))) for one in differences])
    return np.array(rows)


def main():
    folder = data_parser(__doc__).parse_args().data / "2020-001"
    warnings.simplefilter("ignore", stecal.DataWarning)
    orbits, rows = stecal.read_orbits(folder / "WUM0MGXFIN*"), []
    for systems, extents in RUNS.items():
        observations = two_bands(folder / "BRUX*_2020001*", systems)
        for extent in extents:
            found = changes(observations, orbits, extent)
            for method, sizes in zip(METHODS, found.T, strict=True):
                rows.append(
                    [systems, extent, method, f"{np.median(sizes):.2f}", f"{sizes.max():.2f}"]
                )
    header = ["Systems", "Spoiled", "Method", "Median", "Worst"]
    show("Rms change of the other satellites (TECu)", header, rows)


if __name__ == "__main__":
    main()
