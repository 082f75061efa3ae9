"""
Plasma bubbles
==============

After sunset, five bubbles drift east over Belém. They show as bites out of the TEC, and their
walls and irregularities raise ROTI and AATR.
"""

import matplotlib.pyplot as plt

import stecal
from stecal.synthetic import Bubbles, Chapman, simulate

quiet = Chapman(70)
bubbles = Bubbles(quiet, -1.4, -48.5, "2024-01-10T01:00", count=5, depth=0.9)
station = simulate(
    -1.41,
    -48.46,
    "2024-01-09T21:00",
    duration=8 * 3600,
    systems="GE",
    truth=quiet + bubbles,
    name="BELE",
)
tec = stecal.calibrate(station.observations, station.orbits)

# %%
# When: the depletions in TEC, and the station's index in blocks of 15 minutes.

figure, (top, bottom) = plt.subplots(2, figsize=(7.2, 5.4), sharex=True, layout="constrained")
stecal.plot.vtec(tec, top)
index = stecal.aatr(tec, window=900)
bottom.plot(index.time, index.aatr, "k.-")
bottom.set_ylabel("AATR [TECu/min]")
plt.show()

# %%
# Where: an hour of ROTI in cells of 1°, and the whole night by geomagnetic latitude and local
# time. ``stecal.plot.animate_map(cells, variable="roti")`` makes a film of the first.

cells = stecal.grid(tec, "roti", step=3600)
night = stecal.grid(tec, "roti", cell=2, step=None, latitude="magnetic", longitude="local_time")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
stecal.plot.grid_map(cells, "2024-01-10T01:30", left, stations=tec)
stecal.plot.grid_map(night, ax=right)
plt.show()
