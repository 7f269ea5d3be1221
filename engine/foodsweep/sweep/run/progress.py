"""Progress on stderr: a bar on a terminal, plain lines anywhere else."""

import collections
import sys
import time
from contextlib import suppress
from typing import Any

import numpy as np

from foodsweep.core.text import duration, printable
from foodsweep.core.variables import OUTCOME_NAMES
from foodsweep.numerics import kernel_cache

_LINE_SECONDS = 5.0
_RATE_WINDOW_SECONDS = 30.0


def outcome_summary(counts: Any) -> str:
    """The finished outcomes that occur, from counts in the order of their values."""
    named = zip(OUTCOME_NAMES[1:], list(counts)[1:], strict=True)
    return ", ".join(f"{count:,} {name}" for name, count in named if count)


class Progress:
    def __init__(self) -> None:
        self._bar: Any = None
        self._history: collections.deque[tuple[float, int]] = collections.deque()
        self._started = self._shown = time.monotonic()
        self._launched = time.time()

    def say(self, text: str) -> None:
        # A closed terminal or pipe must not end a sweep.
        text = printable(text)
        with suppress(OSError, ValueError):
            if self._bar:
                self._bar.console.print(text, markup=False, highlight=False)
            else:
                print(text, file=sys.stderr, flush=True)

    def update(self, counts: np.ndarray, computed: int, final: bool = False) -> None:
        """`counts` are the store's outcomes, and `computed` how many of them this run has added."""
        now, on_terminal = time.monotonic(), sys.stderr is not None and sys.stderr.isatty()
        # Lines thin out as a run grows long, so that a week's log stays readable.
        interval = 0.2 if on_terminal else min(max(_LINE_SECONDS, (now - self._started) / 20), 300)
        if computed and not self._history:
            self._history.append((now, computed))
        if now - self._shown < interval and not final:
            return
        self._shown = now
        total, done = max(int(counts.sum()), 1), int(counts[1:].sum())
        pace = self._pace(now, computed, total - done)
        if on_terminal:
            self._draw(done, total, pace, outcome_summary(counts))
        else:
            parts = (f"{done:,}/{total:,} ({done * 100 // total}%)", pace, outcome_summary(counts))
            self.say(" | ".join(filter(None, parts)))

    def restart(self) -> None:
        """Begin another stage of the run, with a bar and a rate of its own."""
        self.close()
        self._history.clear()
        self._shown = time.monotonic()

    def close(self) -> None:
        if self._bar:
            with suppress(OSError):
                self._bar.stop()
            self._bar = None

    def _pace(self, now: float, computed: int, left: int) -> str:
        if not self._history:
            # Remote workers may compile into a cache that cannot be seen from here.
            waiting = "waiting for the first results (a first run also compiles)"
            return kernel_cache.COMPILING if kernel_cache.has_grown_since(self._launched) else waiting
        while len(self._history) > 1 and now - self._history[1][0] > _RATE_WINDOW_SECONDS:
            self._history.popleft()
        then, before = self._history[0]
        self._history.append((now, computed))
        if computed == before or now == then:
            return ""
        rate = (computed - before) / (now - then)
        return f"{rate:,.{0 if rate >= 10 else 2}f}/s, {duration(left / rate)} left"

    def _draw(self, done: int, total: int, pace: str, outcomes: str) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        line = Table.grid(padding=(0, 1))
        line.add_row(ProgressBar(total, done, width=24), Text(f"{done:,}/{total:,}  {pace}"))
        with suppress(OSError):
            if self._bar is None:
                self._bar = Live(console=Console(stderr=True), auto_refresh=False, redirect_stdout=False)
                self._bar.start()
            self._bar.update(Group(line, Text(outcomes)), refresh=True)
