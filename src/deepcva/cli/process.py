"""Settings of the whole process, which a library must leave alone but a command may choose."""

import ctypes
import gc
import os
import sys

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
YOUNG_OBJECTS = 100_000  # between collections, each of which may walk through every trade of a bank


def tune() -> None:
    """Call it before torch is imported."""
    # By default OpenMP's threads spin for milliseconds at each barrier. When other programs use the cores too, that
    # starves the thread that they wait for, and a run takes tens of times as long.
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "1000")
    # SciPy's BLAS threads would spin for a tenth of a second as soon as it is imported.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")  # as a power of two, in cycles
    gc.set_threshold(YOUNG_OBJECTS)
    # glibc hands large blocks back to the system, so every training step would fault its pages in again.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_THRESHOLD, 2**30)
        mallopt(M_TRIM_THRESHOLD, 2**30)
