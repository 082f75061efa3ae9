"""Networks of stations: the order in which the one fit takes them, and the sharing of work.

:doc:`/networks` explains the method. The joint solution runs through these modules:

``_inputs``        which observations are of which station
``_members``       each station, read and surveyed alone
``_biases``        which biases the stations share
``_neighbours``    the order of the stations, and those that each is compared with
``_conditional``   what a station adds to its neighbours, with all its own unknowns eliminated
``_solution``      the shared biases and the plasmasphere
``_misfits``       stations that the others contradict
``_joint``         the last five, repeated until all stations fit
``_finishing``     each station's result, given what is shared
``_steps``         these steps in a row, each run for every station by ``_runner``
``_shelf``         where the stations' data wait between the steps, in the form of ``_packing``
``_folder``        what an output folder was made from, and whether it is finished
``_calibration``   from the arguments to the result
``_fitting``       from observations or results to a fitted ionosphere
"""

from stecal.ionosphere.fitted import map_tec, predict_tec
from stecal.network._calibration import calibrate_network
from stecal.network._fitting import fit_ionosphere

__all__ = ["calibrate_network", "fit_ionosphere", "map_tec", "predict_tec"]
