"""
Compose the stages by hand
==========================

:func:`stecal.calibrate` is a row of functions, each from one dataset to a new one. Call them
yourself to look at a stage, or to put a step of your own between two.
"""

import matplotlib.pyplot as plt

import stecal
from stecal.synthetic import Chapman, Errors, Plasmasphere, simulate

station = simulate(
    50.80, 4.36, "2024-03-20", truth=Chapman() + Plasmasphere(), errors=Errors(slips=12)
)

# %%
# With real files, these two come from :func:`stecal.read_observations` and
# :func:`stecal.read_orbits`.

observations, orbits = station.observations, station.orbits

position, source = stecal.receiver_position(observations, orbits)
tracks = stecal.form_observables(observations)
tracks = stecal.add_geometry(tracks, orbits, position=position, elevation_mask=10)

# %%
# A step of our own: a building hides the low sky in the east, so blank what came from there.

clear = ~((abs(tracks.azimuth - 90) < 20) & (tracks.elevation < 25))
tracks = tracks.assign(tracks[["phase_tec", "code_tec"]].where(clear))

tracks = stecal.find_arcs(tracks)
tracks = stecal.level(tracks)
tec = stecal.estimate(tracks)

# %%
# One satellite's highest pass. The code is noisy, and the phase is smooth but starts anew at each
# cycle slip. Levelling shifts each arc onto the code, and the estimator removes the bias that is
# left.

sv = tec.elevation.max("time").idxmax().item()
highest = tec.elevation.sel(sv=sv).idxmax()
hours = (tec.time - highest).dt.total_seconds() / 3600
passage = tracks.assign(stec=tec.stec, hours=hours).sel(sv=sv, time=abs(hours) < 4)
arcs = passage.where(passage.arc >= 0).groupby("arc")

figure, (upper, lower) = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
for _, arc in arcs:
    upper.plot(arc.hours, arc.phase_tec - passage.phase_tec.min(), color="#0072B2")
upper.set(title=f"{sv}: the phase, in {len(arcs)} arcs", ylabel="phase_tec less a constant [TECu]")
lower.plot(passage.hours, passage.code_tec, ".", color="0.7", markersize=3, label="code_tec")
lower.plot(passage.hours, passage.levelled_tec, color="#0072B2", label="levelled_tec")
lower.plot(passage.hours, passage.stec, color="#D55E00", label="stec")
lower.set(xlabel="Hours from the highest elevation", ylabel="Slant TEC [TECu]")
lower.legend()
plt.show()
