"""Giving up on work that may never end, without ending the process that does it."""

import ctypes
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from types import FrameType
from typing import TypeVar

_T = TypeVar("_T")
_TICK_SECONDS = 0.05
PREPARING = ("numba.", "llvmlite.", "importlib.")  # how the names of the modules begin
COMPILING = ("numba.core.compiler.",)


class _GivenUp(BaseException):
    pass


def within(seconds: float, work: Callable[[], _T]) -> _T | None:
    """The work's result, or None if it takes longer than that.

    Time is counted in ticks, so a suspended process loses none, and ticks spent on compiling or importing
    are free. Work that is given up stops at its next line of Python; compiled code goes on unheeded.
    """
    if seconds == float("inf"):
        return work()
    future: Future[_T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while seconds > 0 and thread.is_alive():
        thread.join(_TICK_SECONDS)
        seconds -= 0 if _is_in(sys._current_frames().get(thread.ident or 0), PREPARING) else _TICK_SECONDS
    if future.done():
        return future.result()
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(_GivenUp))
    return None


def threads_in(modules: tuple[str, ...]) -> set[int]:
    return {thread for thread, frame in sys._current_frames().items() if _is_in(frame, modules)}


def _is_in(frame: FrameType | None, modules: tuple[str, ...]) -> bool:
    while frame and not f"{frame.f_globals.get('__name__')}.".startswith(modules):
        frame = frame.f_back
    return frame is not None
