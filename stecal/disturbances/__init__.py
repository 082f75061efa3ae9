"""What disturbs the ionosphere: waves, irregularities and storms."""

from stecal.disturbances._detrending import add_detrended_tec
from stecal.disturbances._gridding import grid
from stecal.disturbances._indices import aatr
from stecal.disturbances._storms import quiet_day_departure
from stecal.disturbances._waves import wave_velocity

__all__ = ["aatr", "add_detrended_tec", "grid", "quiet_day_departure", "wave_velocity"]
