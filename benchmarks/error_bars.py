"""Whether the error bars hold; prints docs/error_bars_tables.txt.

Run ``python benchmarks/error_bars.py [folder of real data]``; it needs the ``iri`` extra.
"""

import datetime

import numpy as np
import pandas as pd
import pymap3d
import records
import truths
import xarray as xr
from arguments import run_parts
from tables import section, show

import stecal
from stecal.ionosphere.paths import trace
from stecal.ionosphere.plasmasphere import plasmasphere_tec
from stecal.synthetic import simulate

TELESCOPES = ("BRUX", "ALIC", "CAGL", "TWTF")
LOWEST_SOURCE = 25.0  # degrees
GRACE_HEIGHT = 470e3


def score(error, std):
    """The rms error, the median std, the share inside the bars, and the mean error in stds."""
    error, std = np.ravel(error), np.ravel(std)
    error, std = error[np.isfinite(error)], std[np.isfinite(error)]
    return {
        "error": np.sqrt(np.mean(error**2)),
        "std": np.median(std),
        "inside": 100 * np.mean(np.abs(error) < 1.96 * std),
        "level": abs(np.mean(error / std)),
        "mean": np.mean(error),
    }


def cells(table, how):
    return [
        f"{table.error.agg(how):.2f}",
        f"{table['std'].agg(how):.2f}",
        f"{table.inside.mean():.0f}",
    ]


def pieces(data):
    rows, steadiness = [], []
    for held_out, title in ((True, "held out"), (False, "fitted")):
        scores = []
        for record in records.real_records(data, held_out):
            whole, days = stecal.estimate(record.whole), []
            for hours, tracks in record.pieces:
                piece = stecal.estimate(tracks)
                error = piece.stec - whole.stec.reindex_like(piece.stec)
                scores.append({"hours": hours} | score(error, piece.stec_std))
                if hours == 24:
                    days.append((piece.bias.mean("time"), scores[-1]["mean"]))
            if len(days) > 2:
                biases, levels = zip(*days, strict=True)
                bias = xr.concat(biases, "day", join="inner").dropna("sv").mean("sv")
                steadiness.append([record.name, title, *np.std([bias, levels], axis=1, ddof=1)])
        for hours, own in pd.DataFrame(scores).groupby("hours"):
            rows.append(
                [title, f"{hours}", f"{len(own)}", *cells(own, "median"), f"{own.level.max():.1f}"]
            )
    section("pieces")
    header = ["Records", "Hours", "Pieces", "Error", "Std", "Inside, %", "Worst level, in stds"]
    show("Pieces calibrated alone, against their whole records (medians, TECu)", header, rows)
    steadiness.append(["Mean", "all", *np.mean([row[2:] for row in steadiness], axis=0)])
    section("days")
    rows = [[name, title, *(f"{std:.2f}" for std in stds)] for name, title, *stds in steadiness]
    header = ["Record", "Use", "Mean bias", "Level against the whole record"]
    show("Standard deviation over three days, each calibrated alone (TECu)", header, rows)


def families(data):
    scores = []
    for family, day, span, truth in records.simulated_days(data, seed=3, count=15):
        whole, part = stecal.estimate(day), stecal.estimate(span)
        for name, result, quantity in (
            ("day", whole, "stec"),
            ("vtec", whole, "vtec"),
            ("span", part, "stec"),
        ):
            error = result[quantity] - truth[quantity].reindex_like(result[quantity])
            scores.append(
                {"family": family, "name": name} | score(error, result[f"{quantity}_std"])
            )
    rows = [
        [
            family,
            *(" / ".join(cells(own[own.name == name], "mean")) for name in ("day", "vtec", "span")),
        ]
        for family, own in pd.DataFrame(scores).groupby("family", sort=False)
    ]
    section("families")
    header = ["Truth", "stec", "vtec", "stec of three hours alone"]
    show("15 days of each family: rms error / std (TECu) / per cent inside", header, rows)


def networks(_):
    """Under the empirical models, which have an Arctic and a profile unlike the prior's."""
    rows = []
    for region, family, ionosphere, stations in records.empirical_networks(seed=1):
        fitted = stecal.fit_ionosphere([one.observations for one in stations], stations[0].orbits)
        true = xr.concat([one.truth.stec for one in stations], "station", join="outer")
        error = fitted.results.stec - true.reindex_like(fitted.results.isel(station=0))
        centre, spacing = records.REGIONS[region]
        latitude, longitude = np.transpose(centre + np.outer(np.linspace(-1, 1, 5), spacing))
        maps = fitted.map(latitude, longitude, step=3 * 3600)
        true = ionosphere.vertical_tec(
            maps.time.values[:, None, None], latitude[:, None], longitude
        )
        scores = score(error, fitted.results.stec_std), score(maps.vtec - true, maps.vtec_std)
        figures = (" / ".join(cells(pd.DataFrame([one]), "mean")) for one in scores)
        rows.append([region, family, *figures])
    section("networks")
    title = "A day of nine stations: rms error / std (TECu) / per cent inside"
    show(title, ["Region", "Truth", "stec", "Maps"], rows)


def rotation_and_density(data):
    """From one uncalibrated station, toward random directions at every half hour."""
    rotation, peak, profile = [], [], []
    random, heights = np.random.default_rng(0), np.arange(200e3, 1000e3, 20e3)
    for number, run in enumerate(truths.RUNS):
        ionosphere = truths.physics_run(data, run, seed=number)
        midnight = np.datetime64(datetime.date.fromisoformat(ionosphere.date), "ns")
        for seed, name in enumerate(TELESCOPES):
            site = truths.physics_module(data)["SITES"][name]
            station = simulate(*site, ionosphere.date, interval=120, truth=ionosphere, seed=seed)
            fitted = stecal.fit_ionosphere(station.observations, station.orbits)
            time = midnight + np.repeat(np.arange(15, 1440, 30), 4).astype("m8[m]")
            sine = random.uniform(np.sin(np.radians(LOWEST_SOURCE)), 1, time.size)
            elevation, azimuth = np.degrees(np.arcsin(sine)), random.uniform(0, 360, time.size)
            far = np.transpose(pymap3d.aer2ecef(azimuth, elevation, 3e7, *site, 0))
            place = np.array(pymap3d.geodetic2ecef(*site, 0))
            rays = fitted.rays(place, time, elevation, azimuth)
            error = rays.rotation_measure - ionosphere.rotation_measure(time, place, far)
            rotation.append({"site": name} | score(error, rays.rotation_measure_std))
            found = fitted.density(time[::16, None], *site, heights)
            true = ionosphere.density(time[::16, None], *site, heights)
            ratio = found.density.values.max(axis=1) / true.max(axis=1)
            peak += [{"site": name, "off": 100 * abs(one - 1)} for one in ratio]
            profile.append({"site": name} | score(found.density - true, found.density_std))
    tables = [pd.DataFrame(one) for one in (rotation, peak, profile)]
    rows = []
    for name in (*TELESCOPES, "All"):
        own, peaks, profiles = (one[(one.site == name) | (name == "All")] for one in tables)
        error, inside = np.sqrt((own.error**2).mean()), own.inside.mean()
        densities = f"{peaks.off.median():.0f}", f"{profiles.inside.mean():.0f}"
        rows.append([name, f"{error:.3f}", f"{inside:.0f}", *densities])
    section("rotation")
    header = ["Site", "Rms error, rad/m²", "Inside, %", "Peak density off, %", "Profile inside, %"]
    show("Faraday rotation above 25°, and the density overhead, under SAMI2", header, rows)


def above_grace():
    """The prior's vertical TEC above GRACE, for a layer of 4 TECu at night and 15 by day."""
    prior, rows = stecal.Prior(), []
    for title, hour, content in (("midnight", 0, 4.0), ("noon", 12, 15.0)):
        latitudes = np.array([7.5, 22.5, 37.5, 52.5, 70]) + 8  # The dip equator is at 8° N there.
        time = np.datetime64("2010-07-27", "ns") + np.timedelta64(hour - 6, "h")
        paths = trace(time, latitudes, 90.0, 90.0, 0.0, time)
        upper = paths._replace(
            layer=paths.layer._replace(edges=paths.layer.edges.clip(GRACE_HEIGHT))
        )
        layer = stecal.Layer().along(upper, np.full(5, content), prior).weights.sum(axis=1)
        expected, effects = plasmasphere_tec(paths, prior)
        std = np.sqrt(sum(one**2 for one in effects.values()) + prior.isotropic_std**2)
        figures = zip(content * layer + expected, std, strict=True)
        rows.append(
            [f"Prior, {title}", *(f"{mean:.1f} ± {spread:.1f}" for mean, spread in figures)]
        )
    section("grace")
    header = ["Magnetic latitude", "0-15°", "15-30°", "30-45°", "45-60°", "over 60°"]
    show("The prior's vertical TEC above 470 km (TECu)", header, rows)


def main():
    parts = {
        "pieces": pieces,
        "families": families,
        "networks": networks,
        "rotation": rotation_and_density,
        "grace": lambda _: above_grace(),
    }
    run_parts(__doc__, parts)


if __name__ == "__main__":
    main()
