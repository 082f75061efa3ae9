"""When a refit begins, and from which epoch on it is used.

Both go by the time of the data, so the result does not depend on the speed of the machine.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

import numpy as np

from stecal.live._handovers import of_present_holders
from stecal.live._refit import Outcome, refit
from stecal.live._settings import SECOND, Settings
from stecal.live._state import State
from stecal.timescales import gps_seconds

FIRST_REFIT = 360 * SECOND  # just over the shortest arc that is kept by default
REFIT_TIME = 60 * SECOND  # from the start of a refit to the first epoch that uses it
CORRECTIONS = ("dcbs_applied", "c1_converted")  # which decide what published biases apply
_EARLY = SECOND // 2  # by which a receiver's clock may put an epoch before the full minute


class Schedule:
    """Runs one refit at a time, in the background."""

    def __init__(self, state: State, settings: Settings) -> None:
        self._state, self._settings = state, settings
        self._running: Future[Outcome] | None = None

    def advance(self, now: int, *, patient: bool) -> int:
        """Begin or adopt the refit that is due at an epoch, and say when the next thing is due.

        Unless ``patient``, a refit that is not ready in time is adopted at a later epoch.
        """
        state, progress, interval = self._state, self._state.progress, self._settings.refit_interval
        if now - max(progress.last, progress.cold_since) > self._settings.history:
            progress.cold_since, progress.next_refit = now, now + FIRST_REFIT
            progress.refit_began, state.forecast, self._running = 0, None, None
        if not progress.refit_began and now >= progress.next_refit:
            # After a cold start, each refit has twice the data of the one before.
            soon = now + max(now - progress.cold_since, FIRST_REFIT)
            regular = ((now + _EARLY) // interval + 1) * interval - _EARLY
            progress.refit_began, progress.next_refit = now, min(soon, regular)
        if not progress.refit_began:
            return progress.next_refit
        # After a restart, this begins again the refit that was cut short.
        self._running = self._running or _in_background(self._refit(progress.refit_began))
        if now < (due := progress.refit_began + REFIT_TIME):
            return due
        if not (patient or self._running.done()):
            return now + REFIT_TIME
        forecast, remarks, channels = self._running.result()
        self._running, progress.refit_began = None, 0
        progress.channels |= channels
        if forecast is not None:
            state.forecast, state.levels["fitted"] = forecast, False
        # The first refits lack so much that their complaints mean nothing.
        if now - progress.cold_since > 10 * FIRST_REFIT:
            state.warn_once(f"In a refit: {remark}" for remark in remarks)
        return self.advance(now, patient=patient)

    def _refit(self, now: int) -> Callable[[], Outcome]:
        """The work of a refit, which shares nothing that the coming epochs will change."""
        state, progress, settings = self._state, self._state.progress, self._settings
        state.history.expire(now - settings.history)
        span = np.array([now, now + settings.refit_interval + 5 * REFIT_TIME], "M8[ns]")
        history = state.history.between(now - settings.history, now)
        history = of_present_holders(history, state.handovers(settings.history), span[1])
        named = ("station", "receiver", "antenna", *CORRECTIONS)
        attrs = {name: value for name, value in progress.attrs.items() if name in named}
        attrs |= {"observation_files": attrs["station"], "time_system": "GPS"}
        options = settings.options | {"position": progress.attrs["position"]}
        options["channels"] = {sv: int(channel) for sv, channel in progress.channels.items()}
        return partial(refit, history, state.orbits, gps_seconds(span), attrs, options)


def _in_background(work: Callable[[], Outcome]) -> Future[Outcome]:
    """Unlike an executor's, this thread does not keep the process from ending."""
    future = Future[Outcome]()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="stecal refit", daemon=True).start()
    return future
