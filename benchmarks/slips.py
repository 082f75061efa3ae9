"""How cycle slips that are injected into real data are found, repaired and bridged.

Usage: python benchmarks/slips.py [folder of real data]

Slips go in at random epochs above 10 degrees, about 50 epochs apart, with either sign. There are
three tables:

- Detection, of GPS slips without a flag. One counts as found if it is repaired, or an arc ends,
  at exactly its epoch. "cuts" are those in 1000 epochs of the untouched data that neither a flag
  nor a gap explains. Most are real slips; "false" are the ones that the wide lane, averaged over
  the arcs on either side, does not confirm.
- Repair, of slips of many sizes on every system: unannounced, flagged, or in a gap. A repair is
  wrong unless it has the epoch and both integers of an injected slip. "missed" are the flagged
  slips and those in gaps that move the TEC by over 0.1 TECu and stay inside an arc. "bridged" is
  the share of flags and of gaps without a slip that an arc runs across.
- What is kept of untouched data.
"""

import warnings
from collections import Counter

import numpy as np
from arguments import data_parser

from stecal.arcs import find_arcs
from stecal.errors import DataWarning
from stecal.geometry import add_geometry
from stecal.io.observations import read_observations
from stecal.levelling import level
from stecal.observables import bias_groups, form_observables
from stecal.orbits import read_orbits
from stecal.rates import add_rates
from stecal.signals import SPEED_OF_LIGHT, metres_per_tecu

SLIPS = [(1, 0), (0, 1), (1, 1), (9, 7), (5, 0), (5, 5), (50, 50)]
MIXED_SLIPS = np.array([*SLIPS, (2, 2), (4, 3), (5, 4), (2, 1), (-3, 8), (1000, 3), (0, 0), (0, 0)])
SPACING = 50  # epochs
DISTURBED = 0.5  # TECu/min of ROTI
HARMLESS = 0.1  # TECu

# Observations, orbits and systems
STATIONS = {
    "UPC1": ("2010-077/UPC1*", "2010-077/brdc*", "G"),
    "BRUX": ("2020-001/BRUX*_2020001*", "2020-001/COD*", "G"),
    "BRUX GREC": ("2020-001/BRUX*_2020001*", "2020-001/WUM0MGXFIN*", "GREC"),
    "HERT": ("2018-001/hert*", "2018-001/*sp3*", "G"),
    "BELE": ("2024-010/bele*", "2024-010/brdc*n.gz", "G"),
    "BELE GREC": ("2024-010/BELE*2024010*", "2024-010/BRDC*2024010*", "GREC"),
    "GARL": ("2003-301/garl*", "2003-301/brdc*", "G"),
    "KOUR": ("2003-301/kour*", "2003-301/brdc*", "G"),
    "NYA1": ("2024-127/*MO*", "2024-127/*GN*", "G"),
    "BOGT": ("2020-001/BOGT*", "2020-001/WUM0MGXFIN*", "G"),
    "KELY": ("2011-282/kely*", "2011-282/igs1657[01]*", "G"),
}
# Station, sky, and sampling intervals in seconds. In DISTURBED_SKIES only disturbed epochs count.
DISTURBED_SKIES = ("bubbles", "polar cap")
DETECTION = [
    ("UPC1", "quiet", [1]),
    ("BRUX", "quiet", [30, 60]),
    ("HERT", "quiet", [30, 60]),
    ("BELE", "whole day", [15, 30, 60]),
    ("BELE", "bubbles", [15, 30, 60]),
    ("GARL", "2003 storm", [30, 60]),
    ("KOUR", "2003 storm", [30, 60]),
    ("NYA1", "polar cap", [30, 60]),
]
REPAIR = [
    ("UPC1", "quiet", [1]),
    ("BRUX GREC", "quiet", [30, 120, 300]),
    ("BELE", "whole day", [15]),
    ("BELE GREC", "whole day", [30, 120, 300]),
    ("BELE", "bubbles", [15]),
    ("GARL", "2003 storm", [30, 120]),
    ("KOUR", "2003 storm", [30]),
    ("NYA1", "polar cap", [30]),
]
KEPT = [("BOGT", "quiet", [30]), ("KELY", "polar", [30]), ("BELE", "bubbles", [15, 30])]


def load(folder, observations, orbits, systems):
    """The observables above the mask, as `find_arcs` gets them."""
    tracks = form_observables(read_observations(str(folder / observations), systems=systems))
    return add_geometry(tracks, read_orbits(str(folder / orbits)), position=tracks.position)


def thin(tracks, interval):
    """Keep an epoch in each interval, with the flags of those left out."""
    flags = tracks.lock_lost.values.cumsum(axis=0)
    step = np.median(np.diff(tracks.time.values)) / np.timedelta64(1, "s")
    kept = slice(None, None, round(interval / step))
    thinned = tracks.isel(time=kept)
    return thinned.assign(lock_lost=(("time", "sv"), np.diff(flags[kept], axis=0, prepend=0) > 0))


def cases(stations, table):
    """For each row of a table: its label, its tracks, and the observations that count."""
    for station, sky, intervals in table:
        for interval in intervals:
            tracks = thin(stations[station], interval)
            counted = np.isfinite(tracks.phase_tec.values)
            if sky in DISTURBED_SKIES:
                rough = add_rates(level(find_arcs(thin(stations[station], 30)))).roti > DISTURBED
                near = rough.rolling(time=11, center=True, min_periods=1).max() > 0
                counted &= near.reindex(time=tracks.time, method="nearest").values
            yield f"{station + ', ' + sky:22}{interval:4}", tracks, counted


def slip_in_tec(tracks, first_cycles, second_cycles):
    """What cycles on the two phases add to the phase TEC, over (time, sv)."""
    index, groups = bias_groups(tracks)
    first, second = np.array([group.frequencies for group in groups]).T[:, index]
    metres = SPEED_OF_LIGHT * (first_cycles / first - second_cycles / second)
    return metres / metres_per_tecu(first, second)


def inject(tracks, first_cycles, second_cycles):
    """Add slips, given over (time, sv), to all the later values of their satellites."""
    return tracks.assign(
        phase_tec=tracks.phase_tec + slip_in_tec(tracks, first_cycles, second_cycles).cumsum(0),
        wide_lane=tracks.wide_lane + (first_cycles - second_cycles).cumsum(axis=0),
    )


def outcome(tracks):
    """Where an arc begins, and what was taken out of the phase TEC and the wide lane there."""
    found = find_arcs(tracks, min_arc=0)
    present = found.arc.values >= 0

    def steps(values):
        """Each value less that of the satellite's previous observation."""
        result = np.zeros(present.shape)
        result.T[present.T] = np.diff(values.T[present.T], prepend=0)
        return np.where(present.cumsum(axis=0) > 1, result, 0)

    phase, wide_lane = (steps((tracks[v] - found[v]).values) for v in ("phase_tec", "wide_lane"))
    return steps(found.arc.values) != 0, phase, wide_lane


def noticed(tracks):
    """Where an arc is cut or a slip repaired."""
    cut, phase, _ = outcome(tracks)
    return cut | (np.abs(phase) > 1e-3)


def unconfirmed(tracks):
    """The cuts across which the mean wide lane of the two arcs differs by under half a cycle."""
    found = find_arcs(tracks, min_arc=0)
    arc = found.arc.values
    inside = arc >= 0
    means = np.bincount(arc[inside], found.wide_lane.values[inside]) / np.bincount(arc[inside])
    cut = np.diff(arc, axis=0, prepend=-1) != 0
    return cut & (np.abs(np.diff(means[arc], axis=0, prepend=np.nan)) < 0.5)


def unbroken(tracks):
    """The observations that follow another at once, and have no flag."""
    present = np.isfinite(tracks.phase_tec.values)
    follows = present & np.roll(present, 1, axis=0) & ~tracks.lock_lost.values
    follows[0] = False
    return follows


def draw(random, allowed, spacing=SPACING):
    """1 or -1 at evenly spaced epochs of each satellite, and 0 elsewhere."""
    lag = np.arange(len(allowed))[:, None] + random.integers(spacing, size=allowed.shape[1])
    return (allowed & (lag % spacing == 0)) * random.choice([-1, 1], allowed.shape)


def detection(tracks, counted, rounds=4):
    """A row of the first table."""
    counted = counted & unbroken(tracks)
    natural = noticed(tracks)
    random = np.random.default_rng(0)
    injected, found = 0, np.zeros(len(SLIPS))
    for _ in range(rounds):
        signs = draw(random, counted & ~natural)
        injected += np.count_nonzero(signs)
        for kind, (first, second) in enumerate(SLIPS):
            found[kind] += noticed(inject(tracks, signs * first, signs * second))[signs != 0].sum()
    shares = "".join(f"{share:8.1f}" for share in 100 * found / injected)
    cuts, false = (1000 * at[counted].mean() for at in (outcome(tracks)[0], unconfirmed(tracks)))
    return f"{injected:7}{shares}{cuts:8.2f}{false:8.2f}"


def repair_counts(tracks, counted, announcement, random):
    """Counts of what becomes of one set of slips, announced by "nothing", a "flag" or a "gap"."""
    interval = np.median(np.diff(tracks.time.values)) / np.timedelta64(1, "s")
    missing = random.integers(1, min(150 // interval, 30)) if announcement == "gap" else 0
    natural_cut, natural_repair, _ = outcome(tracks)
    clean = unbroken(tracks) & ~natural_cut & (np.abs(natural_repair) < 1e-3)
    allowed = counted & np.all([np.roll(clean, lag, axis=0) for lag in range(missing + 1)], axis=0)
    signs = draw(random, allowed, max(SPACING, 12 * missing))
    chosen = signs != 0
    kinds = random.integers(len(MIXED_SLIPS), size=signs.shape)
    first, second = signs * MIXED_SLIPS.T[:, kinds]

    spoiled = inject(tracks, first, second)
    if announcement == "flag":
        spoiled["lock_lost"] = spoiled.lock_lost | chosen
    for lag in range(1, missing + 1):
        spoiled["phase_tec"] = spoiled.phase_tec.where(~np.roll(chosen, -lag, axis=0))
    cut, phase, wide_lane = outcome(spoiled)

    true_phase = slip_in_tec(tracks, first, second)
    slipped = (first != 0) | (second != 0)
    repaired = (np.abs(phase) > 1e-3) & clean
    right = (np.abs(phase - true_phase) < 1e-3) & (np.abs(wide_lane - first + second) < 1e-3)
    harmful = (np.abs(true_phase) > HARMLESS) & (announcement != "nothing")
    masks = {
        "slips": slipped,
        "repaired": repaired,
        "wrong": repaired & ~right,
        "harmful": harmful,
        "missed": harmful & ~cut & ~repaired,
        announcement: chosen & ~slipped,
        f"bridged {announcement}": chosen & ~slipped & ~cut & ~repaired,
    }
    return Counter({name: np.count_nonzero(mask) for name, mask in masks.items()})


def repair(tracks, counted, rounds=4):
    """Counts for a row of the second table."""
    random = np.random.default_rng(0)
    sparse = np.median(np.diff(tracks.time.values)) > np.timedelta64(75, "s")  # a gap ends the arc
    counts = Counter()
    for announcement in rounds * (["nothing", "flag"] + ([] if sparse else ["gap"])):
        counts.update(repair_counts(tracks, counted, announcement, random))
    return counts


def repair_row(counts):
    """The counts as a line of text."""

    def share(part, whole):
        return f"{100 * counts[part] / counts[whole]:10.2f}" if counts[whole] else " " * 10

    return (
        f"{counts['slips']:7}{share('repaired', 'slips')}{counts['wrong']:7}"
        f"{share('missed', 'harmful')}{share('bridged flag', 'flag')}{share('bridged gap', 'gap')}"
    )


def kept(tracks, counted):
    """A row of the third table."""
    found = find_arcs(tracks)
    arc = found.arc.values[counted]
    numbers = (np.unique(arc[arc >= 0]).size, found.repaired_slips, found.bridged_flags)
    return f"{100 * np.mean(arc >= 0):8.1f}" + "".join(f"{number:9}" for number in numbers)


def main():
    folder = data_parser(__doc__).parse_args().data
    warnings.simplefilter("ignore", DataWarning)
    stations = {name: load(folder, *files) for name, files in STATIONS.items()}
    start = f"{'Data':22}{'s':>4}"

    kinds = "".join(f"{f'({first},{second})':>8}" for first, second in SLIPS)
    print(f"{start}  slips{kinds}    cuts   false")
    for label, tracks, counted in cases(stations, DETECTION):
        print(label + detection(tracks, counted))

    print(f"\n{start}  slips  repaired  wrong    missed   bridged: flags, gaps")
    total = Counter()
    for label, tracks, counted in cases(stations, REPAIR):
        counts = repair(tracks, counted)
        total.update(counts)
        print(label + repair_row(counts))
    print(f"{'All':26}{repair_row(total)}")
    print(f"{total['wrong']} of {total['repaired']} repairs are wrong.")

    print(f"\n{start}    kept     arcs  repairs  bridges")
    for label, tracks, counted in cases(stations, KEPT):
        print(label + kept(tracks, counted))


if __name__ == "__main__":
    main()
