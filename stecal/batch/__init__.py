"""Many stations and many days, on Dask.

``_running`` leads a batch through its steps. It checks the options (``_settings``), divides each
station's days into blocks (``_planning``), and has the workers of a cluster (``_cluster``)
calibrate each block (``_window``) and save it by day (``_store``). ``_opening`` reads them back.
A network's folder is a batch's, so ``stecal.network`` uses the same store, cluster and settings.
"""

from stecal.batch._cluster import Cluster
from stecal.batch._opening import open_results
from stecal.batch._running import calibrate_many
from stecal.batch._settings import check_release, make_settings
from stecal.batch._store import Store

__all__ = ["Cluster", "Store", "calibrate_many", "check_release", "make_settings", "open_results"]
