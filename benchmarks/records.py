"""Real records cut into pieces, and simulated days, on which the priors are fitted and judged."""

import runpy
import sys
from typing import NamedTuple

import numpy as np
import truths
import xarray as xr

import stecal
from stecal.field_lines import quasi_dipole_latitude
from stecal.synthetic import IRI, Density, NeQuick, Plasmasphere, simulate

# For each folder: its orbits, the records that fit the priors, and those that are held out.
RECORDS = {
    "2003-301": ("brdc*", "garl kour", "amc2"),
    "2004-061": ("nga*", "coco mana", "zamb"),
    "2004-345": ("brdc*", "galb", "htv1"),
    "2005-224": ("igs*", "onsa", ""),
    "2010-001": ("igs1*", "gras", ""),
    "2010-077": ("brdc*", "", "EBRE"),
    "2011-282": ("*.sp3.gz", "cagz28[2-4] kely kerg", "brus28[2-4] onsa"),
    "2012-302": ("*n.gz", "ahup*d.gz", ""),
    "2015-019": ("igs*", "joze", "medi"),
    "2016-001": ("COD*.EPH.Z", "ABMF BRST", ""),
    "2018-001": ("igs*sp3*", "", "hers"),
    "2020-001": ("COD*", "AREG BRAZ BRUX ABMF ALIC BAKE BELE BOGT CCJ2", "AGGO ALGO BOAV"),
    "2020-303": ("COD*", "AJAC ANK2 BOGI", "BUCU CEBR"),
    "2024-010": ("BRDC*", "", "BELE"),
    "2024-127": ("*GN.rnx*", "", "NYA1*MO"),
}
SPAN_HOURS = 3
# The centre of a simulated network, and the spacing of its stations. [deg]
REGIONS = {
    "Europe": ((48, 12), (7, 10)),
    "South America": ((-14, -58), (9, 9)),
    "East Asia": ((27, 118), (8, 9)),
    "Arctic": ((68, 20), (6, 16)),
}


class Record(NamedTuple):
    """The tracks of a whole record, and of each piece of 2, 6 and 24 hours, prepared alone."""

    name: str
    whole: xr.Dataset
    pieces: list[tuple[int, xr.Dataset]]


class Simulated(NamedTuple):
    """The tracks of a day and of a few of its hours, and the true stec, vtec and zenith_vtec."""

    family: str
    day: xr.Dataset
    span: xr.Dataset
    truth: xr.Dataset


def real_records(data, held_out):
    for folder, (orbit_files, *stations) in RECORDS.items():
        for station in stations[held_out].split():
            orbits = stecal.read_orbits(sorted((data / folder).glob(orbit_files)))
            files = sorted((data / folder).glob(f"{station}*"))
            record = stecal.read_observations(files, systems="G")
            hours = (record.time - record.time[0]).values / np.timedelta64(1, "h")
            parts = [
                (length, record.isel(time=(hours >= start) & (hours < start + length)))
                for length in ((2, 6, 24) if hours[-1] > 36 else (2, 6))
                for start in np.arange(0, hours[-1] - length + 1, max(length, 4))
            ]
            pieces = [(n, stecal.prepare(p, orbits)) for n, p in parts if p.time.size >= 100]
            yield Record(f"{station[:4].upper()} {folder}", stecal.prepare(record, orbits), pieces)


def flat_plasmasphere(time, latitude, longitude, height):
    """One that is constant along its field lines and has sharp edges, unlike the model's."""
    magnetic = quasi_dipole_latitude(latitude, longitude, 3000e3, "2020-01-01")
    shell = (1 + height / 6371e3) / np.cos(np.radians(magnetic)) ** 2
    return 2 * 10 ** (9.9 - 0.31 * shell) * (height > 1500e3) * (shell < 4.5)


def simulated_days(data, seed, count):
    """For each of eight families, so many days at random sites."""
    folder = data.parent / "truth"
    sys.path.insert(0, str(folder))
    disturbed = runpy.run_path(str(folder / "disturbed.py"))
    random = np.random.default_rng(seed)
    for number in range(count):
        file = folder / f"{truths.RUNS[number % 3]}.nc"
        day, flux, content = truths.TRAINING_DAYS[5 * number % 6]
        draw, (_, east) = int(random.integers(100, 1_000_000)), (site := truths.random_site(random))
        size = random.uniform(0.5, 1.5)
        physics = {
            "quiet": (disturbed["Ionosphere"](file, plasmasphere=size, seed=draw), None),
            "plasmaspheres": (disturbed["OtherPlasmasphere"](file, seed=draw), None),
            "storm": (disturbed["Storm"](file, east, (11 - east / 15) % 24, seed=draw), 13),
            "bubbles": (disturbed["Bubbles"](file, east, seed=draw), 20),
        }
        for family, (truth, hour) in physics.items():
            yield _simulated(family, truth, site, truth.date, hour, random)
        above = Plasmasphere(content * random.uniform(0.7, 1.3), random.uniform(3.5, 5.5))
        empirical = {
            "NeQuick alone": NeQuick(flux),
            "NeQuick": NeQuick(flux) + above,
            "IRI": IRI(flux) + above,
            "IRI, flat plasmasphere": IRI(flux) + Density(flat_plasmasphere),
        }
        for family, truth in empirical.items():
            arctic = random.uniform(62, 80), random.uniform(-180, 180)
            site = arctic if number % 5 == 4 else truths.random_site(random)
            yield _simulated(family, truth, site, day, None, random)


def empirical_networks(seed):
    """For each region and family: the ionosphere, and nine stations on a jittered grid."""
    random, grid = np.random.default_rng(seed), np.mgrid[-1:2, -1:2].reshape(2, -1).T
    for number, (region, (centre, spacing)) in enumerate(REGIONS.items()):
        for shift in range(3):
            day, flux, content = truths.TRAINING_DAYS[(seed + number + 2 * shift) % 6]
            family, ionosphere = [
                ("NeQuick", NeQuick(flux) + Plasmasphere(content * random.uniform(0.7, 1.3))),
                ("NeQuick alone", NeQuick(flux)),
                ("IRI, flat plasmasphere", IRI(flux) + Density(flat_plasmasphere)),
            ][shift]
            places = centre + (grid + random.uniform(-0.3, 0.3, grid.shape)) * spacing
            sites = {f"S{one}": place for one, place in enumerate(places)}
            draw = int(random.integers(1_000_000))
            yield region, family, ionosphere, truths.simulated_network(ionosphere, day, sites, draw)


def simulated_networks(data, seed, count):
    """For each, the tracks and the true stec of eight stations around a random site."""
    random = np.random.default_rng(seed)
    for number in range(count):
        draw, size = int(random.integers(100, 1_000_000)), random.uniform(0.5, 1.5)
        day, flux, content = truths.TRAINING_DAYS[number % 6]
        ionosphere = NeQuick(flux) + Plasmasphere(content * size)
        if number % 4:
            run = truths.RUNS[number % 3]
            ionosphere = truths.physics_run(data, run, seed=draw, plasmasphere=size)
            day = ionosphere.date
        centre = np.array([random.uniform(-32, 32), random.uniform(-170, 170)])
        sites = {f"S{one}": centre + random.uniform(-10, 10, 2) for one in range(8)}
        stations = truths.simulated_network(ionosphere, day, sites, draw)
        tracks = [stecal.prepare(one.observations, one.orbits) for one in stations]
        yield tracks, [one.truth.stec for one in stations]


def _simulated(family, ionosphere, site, date, local_time, random):
    seed = int(random.integers(1_000_000))
    station = simulate(*site, date, interval=120, truth=ionosphere, seed=seed)
    hour = random.uniform(0, 24) if local_time is None else (local_time - site[1] / 15) % 24
    first = 30 * int(min(hour, 24 - SPAN_HOURS))
    part = station.observations.isel(time=slice(first, first + 30 * SPAN_HOURS))
    day, span = (stecal.prepare(one, station.orbits) for one in (station.observations, part))
    return Simulated(family, day, span, truths.true_tec(station, ionosphere, day, every=5))
