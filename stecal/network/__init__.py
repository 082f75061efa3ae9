"""Networks of stations: one joint solution, maps, and TEC along any ray.

:doc:`/networks` explains the method. The joint solution runs through these modules:

``_members``       each station, read and surveyed alone
``_biases``        which biases the stations share
``_neighbours``    the order of the stations, and those that each is compared with
``_conditional``   what a station adds to its neighbours, with all its own unknowns eliminated
``_solution``      the shared biases and the plasmasphere
``_misfits``       stations that the others contradict
``_finishing``     each station's result, given those
``_calibration``   these steps in a row

Maps and rays are in ``_products``, and rest on ``_kriging``.
"""

from stecal.network._calibration import calibrate_network
from stecal.network._products import map_tec, predict_tec

__all__ = ["calibrate_network", "map_tec", "predict_tec"]
