"""Counterparties spread over the CPU's cores. A result does not depend on how many there are."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

import torch

from deepcva.bank.valuer import Part, Valuer
from deepcva.errors import RunError

_valuer: Valuer  # of a worker, which inherits it


def _begin(valuer: Valuer) -> None:
    """A worker ends with its parent, however that ends."""
    global _valuer
    _valuer, parent = valuer, multiprocessing.parent_process()
    assert parent is not None
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _value(counterparty: str) -> tuple[str, Part]:
    return counterparty, _valuer(counterparty)


def can_fork() -> bool:
    return sys.platform == "linux" and not torch.cuda.is_available() and not multiprocessing.current_process().daemon


def valued(valuer: Valuer, counterparties: Sequence[str], processes: int) -> Iterator[tuple[str, Part]]:
    """In the order in which they finish."""
    if min(processes, len(counterparties)) < 2:
        yield from ((name, valuer(name)) for name in counterparties)
        return
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        min(processes, len(counterparties)), multiprocessing.get_context("fork"), _begin, (valuer,)
    )
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of forking beside idle threads
            finished = as_completed([pool.submit(_value, name) for name in counterparties])
        yield from (future.result() for future in finished)
    except BrokenProcessPool:
        raise RunError("A worker was killed, perhaps for lack of memory. Resume with fewer trainer.threads.") from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown(cancel_futures=True)
