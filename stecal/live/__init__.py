"""Calibrated TEC as the data arrive, from the past alone.

``_calibration``  the order of the work; ``_intake`` admits epochs, and ``_blocks`` works them
``_signals``      observations to rows (``_rows``), each on the best signals of its moment
``_slips``        cycle slips, as they happen; ``_handovers``, numbers that change their satellite
``_levelling``    each arc's constant, from the last fit and the codes since
``_refit``        the ordinary stages and the one fit, run on the last days by ``_schedule``
``_state``        what outlives the process
``_following``    ``_sources`` and ``_connections`` joined to a calibration, and to ``_days``
"""

from stecal.live._calibration import LiveCalibration
from stecal.live._following import follow

__all__ = ["LiveCalibration", "follow"]
