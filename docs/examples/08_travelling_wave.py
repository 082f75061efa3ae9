"""
A travelling disturbance
========================

A packet of waves with a period of 20 minutes crosses four stations in Italy, 40 km apart, toward
the south-east at 200 m/s. We find it, and measure its velocity. No calibration is needed, so
:func:`~stecal.prepare` is enough.
"""

import matplotlib.pyplot as plt

import stecal
from stecal.synthetic import Chapman, TravellingWave, simulate

wave = TravellingWave(
    45, 10, period=1200, speed=200, azimuth=150, time="2020-01-15T12:00", duration=7200
)
sites = {"SW": (45.0, 10.0), "SE": (45.0, 10.5), "NW": (45.36, 10.0), "NE": (45.36, 10.5)}
settings = {"start": "2020-01-15T09:00", "duration": 6 * 3600, "truth": Chapman(15) + wave}

tracks = []
for seed, (name, site) in enumerate(sites.items()):
    station = simulate(*site, name=name, seed=seed, **settings)
    tracks.append(stecal.prepare(station.observations, station.orbits))

# %%
# Keep the periods from 10 to 40 minutes. Each satellite shows the packet, with delays between the
# stations. Its period differs from one satellite to the next, because their pierce points move
# with the wave or against it.

band = (600, 2400)
detrended = stecal.add_detrended_tec(tracks, band=band)
stecal.plot.detrended_arcs(detrended, elevation_mask=30)
plt.show()

# %%
# In the keogram the crests run south. The spectrogram shows when one arc saw which period.

strongest = detrended[0].detrended_vtec.std("time").idxmax().item()
figure, (top, bottom) = plt.subplots(2, figsize=(7.2, 6.4), layout="constrained")
stecal.plot.keogram(detrended, top, elevation_mask=30)
stecal.plot.spectrogram(tracks[0], bottom, sv=strongest)
plt.show()

# %%
# The velocity, for each window and satellite that holds a coherent wave. The fit allows for the
# motion of the pierce points, so all agree on the period.

found = stecal.wave_velocity(tracks, band=band).to_dataframe().dropna()
print(found[["speed", "speed_std", "azimuth", "period", "coherence"]].describe().round(2))
