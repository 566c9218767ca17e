"""The progress bar. It needs nothing that is slow to import, so it can appear at once."""

import threading

from tqdm import tqdm

METER_WIDTH = 26


class Bar(tqdm):
    """tqdm's own lock is a semaphore of the system, which a killed worker would leak."""


Bar.set_lock(threading.RLock())


class Progress:
    """Shown only on a terminal."""

    def __init__(self, *, shown: bool = False) -> None:
        self.bar = Bar(disable=None if shown else True, leave=False, bar_format="{elapsed} {desc}")
        self.phase = ""

    def show(self, phase: str, done: float | None = None, figure: str = "") -> None:
        """`done` is the share of the phase, where that is known."""
        meter = ""
        if done is not None:
            percent = round(100 * min(done, 1))
            meter = tqdm.format_meter(percent, 100, 0, ncols=METER_WIDTH, bar_format="{percentage:3.0f}%|{bar}|")
        self.bar.set_description_str(f"{phase:<20}{meter} {figure}", refresh=phase != self.phase)
        self.bar.update()
        self.phase = phase

    def clear(self) -> None:
        """Before anything else is printed."""
        self.bar.clear()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *fault: object) -> None:
        self.bar.close()
