"""Many stations and many days, on Dask.

``_running`` leads a batch through its steps. It checks the options (``_settings``), divides each
station's days into blocks (``_planning``), and has the workers of a cluster (``_cluster``)
calibrate each block (``_window``) and save it by day (``_store``). ``_opening`` reads them back.
"""

from stecal.batch._opening import open_results
from stecal.batch._running import calibrate_many

__all__ = ["calibrate_many", "open_results"]
