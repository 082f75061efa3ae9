"""Ways to spoil one arc, satellite, signal or system of some observations."""

import numpy as np
from carriers import LIGHT, hertz

import stecal


class Spoiler:
    """A copy of some observations, with methods that spoil it in place.

    Each takes a mask over (time, sv), and a random generator that picks the signal and the size.
    """

    def __init__(self, observations, names):
        self.observations = observations.copy(deep=True)
        self.codes, self.phases = names.split()[:2], names.split()[2:]
        time = observations.time.values
        self.elapsed = ((time - time[0]) / np.timedelta64(1, "s"))[:, None]

    def add(self, name, metres, where):
        """Add a length to a code or a phase."""
        sv = str(self.observations.sv.values[where.any(axis=0)][0])
        per_metre = hertz(sv, name[1]) / LIGHT if name[0] == "L" else 1.0
        self.observations[name].values += np.where(where, per_metre * metres, 0.0)

    def _since_start(self, where):
        return self.elapsed - self.elapsed[where.any(axis=1)][0]

    def _late_part(self, where, random):
        rows = np.flatnonzero(where.any(axis=1))
        return where & (
            self.elapsed >= self.elapsed[rows[int(rows.size * random.uniform(0.3, 0.7))]]
        )

    def phase_drift(self, where, random, speed=None):
        speed = speed or 10 ** random.uniform(-5, -2.5)
        self.add(random.choice(self.phases), random.choice([-1, 1]) * speed * self.elapsed, where)

    def phase_curve(self, where, random):
        hours = self._since_start(where) / 3600
        self.add(random.choice(self.phases), 10 ** random.uniform(-2, 0) * hours**2, where)

    def phase_wave(self, where, random):
        wave = np.sin(2 * np.pi * self.elapsed / random.uniform(5400, 20000))
        self.add(random.choice(self.phases), 10 ** random.uniform(-0.7, 0.3) * wave, where)

    def phase_runaway(self, where, random):
        late = self._late_part(where, random)
        speed = 10 ** random.uniform(-3, -1)
        self.add(random.choice(self.phases), speed * self._since_start(late), late)

    def phase_noise(self, where, random):
        noise = 10 ** random.uniform(-0.7, 1) * random.normal(size=where.shape)
        self.add(random.choice(self.phases), noise, where)

    def phase_sign(self, where, random):
        self.observations[random.choice(self.phases)].values[where] *= -1

    def wrong_band(self, where, random):
        self.observations[random.choice(self.phases)].values[where] *= random.choice([0.99, 1.04])

    def frozen(self, where, random):
        values = self.observations[random.choice(self.codes + self.phases)].values
        values[where] = values[where][0]

    def code_drift(self, where, random):
        self.add(random.choice(self.codes), 10 ** random.uniform(-3.7, -2.5) * self.elapsed, where)

    def code_step(self, where, random):
        size = 10 ** random.uniform(0.5, 2.5)
        self.add(random.choice(self.codes), size, self._late_part(where, random))

    def code_offset(self, where, random):
        self.add(random.choice(self.codes), 10 ** random.uniform(0.5, 4), where)

    def code_noise(self, where, random):
        noise = 10 ** random.uniform(0.7, 1.5) * random.normal(size=where.shape)
        self.add(random.choice(self.codes), noise, where)

    def mislabelled(self, where, random):
        """The satellite's place is taken by what was recorded of it three hours later."""
        shift = int(np.searchsorted(self.elapsed[:, 0], 3 * 3600))
        columns = where.any(axis=0)
        for name in self.codes + self.phases:
            values = self.observations[name].values
            values[:, columns] = np.roll(values[:, columns], -shift, axis=0)


FAULTS = [
    *("phase_drift", "phase_curve", "phase_wave", "phase_runaway", "phase_noise", "phase_sign"),
    *(
        "wrong_band",
        "frozen",
        "code_drift",
        "code_step",
        "code_offset",
        "code_noise",
        "mislabelled",
    ),
]


def random_part(tracks, observations, extent, random, system="E"):
    """Mask of one long arc, its whole satellite or a whole system, and the signals that it uses."""
    arc = tracks.arc.reindex(sv=observations.sv, fill_value=-1).values
    lengths = np.bincount(arc[arc >= 0])
    part = arc == random.choice(np.flatnonzero(lengths >= np.quantile(lengths, 0.6)))
    columns = part.any(axis=0)
    if extent == "system":
        columns = observations.sv.values.astype("U1") == system
    sv = observations.sv.values[columns & (arc >= 0).any(axis=0)][0]
    names = tracks.signals.sel(sv=sv).item().split(";")[0]
    recorded = np.isfinite(observations[names.split()[0]].values) & columns
    return (part if extent == "arc" else recorded), names


def rms(difference):
    """Of the finite values of a data array; 0 if it has none."""
    values = difference.values[np.isfinite(difference.values)]
    return float(np.sqrt(np.mean(values**2))) if values.size else 0.0


def results(tracks, methods):
    """The slant TEC of each method."""
    return {method: stecal.estimate(tracks, method).stec for method in methods}
