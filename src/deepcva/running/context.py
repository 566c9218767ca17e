"""A run in progress: its clock, its stored trials, and the signals that ask it to stop."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import torch

from deepcva.errors import Interrupted
from deepcva.neural.simulation.simulator import ResolvedProblem
from deepcva.problem import memory
from deepcva.problem.problem import Problem
from deepcva.problem.settings import Settings
from deepcva.running.cluster import Cluster
from deepcva.running.monitor import Monitor
from deepcva.running.requeue import RequeueSignals

State = dict[str, Any]
Outcome = TypeVar("Outcome")


class _Abort(BaseException):
    """Stops at once. It is no KeyboardInterrupt, which Lightning would turn into exit code 1."""


def _copied(value: Any) -> Any:
    """A snapshot on the CPU, in the plain types that `weights_only` loading accepts."""
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_copied, value))
    return value.detach().to("cpu", copy=True) if isinstance(value, torch.Tensor) else value


class RunContext:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        cluster: Cluster,
        monitor: Monitor | None = None,
        state: State | None = None,
        store: Callable[[State], None] | None = None,
        folder: Path | None = None,
    ) -> None:
        self.folder, self.halvings, self.patient = folder, 0, True
        callbacks = settings.hardware.callbacks
        self.callbacks = callbacks() if callbacks and store else []
        self.problem, self.settings, self.cluster, self.store = problem, settings, cluster, store
        self.monitor = monitor or Monitor(problem.reported)
        self.trials: list[State] = list(state["trials"]) if state else []
        self.monitor.history = list(state["history"]) if state else []
        self.clock = self.saved_at = state["seconds"] if state else 0.0  # seconds of work, the same on all ranks
        self.origin = time.perf_counter() - self.clock
        self.signal = self.caught = 0  # as agreed by all ranks, and as seen by this one
        self.requeue = RequeueSignals()
        self.watched = {signal.SIGINT, signal.SIGTERM, *self.requeue.handlers}
        self.current: tuple[int, Callable[[], State]] | None = None

    @cached_property
    def simulation(self) -> ResolvedProblem:
        return ResolvedProblem(self.problem)

    @property
    def state(self) -> State:
        return {"trials": self.trials, "history": self.monitor.history, "seconds": self.clock}

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.origin

    def catch_signals(self) -> None:
        def hold(number: int, frame: object) -> None:
            self.requeue.held.append(number)
            if not self.patient:
                self.requeue.pass_on()

        def note(number: int, frame: object) -> None:
            is_second_ctrl_c = self.caught == number == signal.SIGINT  # it does not wait for the checkpoint
            self.caught = number
            if is_second_ctrl_c or not self.patient:
                raise _Abort

        if threading.current_thread() is threading.main_thread():
            for number in self.watched:
                signal.signal(number, hold if number in self.requeue.handlers else note)

    @contextmanager
    def running(self) -> Iterator[None]:
        handlers = {number: signal.getsignal(number) for number in self.watched}
        self.catch_signals()
        try:
            yield
            self.requeue.pass_on()
        except _Abort:
            raise Interrupted(self.caught) from None
        finally:
            for number, handler in handlers.items():
                if signal.getsignal(number) is not handler:
                    signal.signal(number, handler)

    @contextmanager
    def nothing_to_save(self, *, alone: bool = False) -> Iterator[None]:
        """While the checkpoint is up to date, a signal need not wait for a point from which to resume."""
        self.patient = self.cluster.size > 1 and not alone  # processes that work together must stop together
        if self.caught and not self.patient:
            raise Interrupted(self.caught)
        self.requeue.pass_on()
        try:
            yield
        finally:
            self.patient = True

    def in_chunks(self, steps: int, work: Callable[[int], Outcome]) -> Outcome:
        """Do `work`, which takes a chunk size. Where the device runs out of memory, halve that and try again."""
        free = self.cluster.memory if self.cluster.gpus else None
        while True:
            size = max(memory.chunk_size(self.problem, self.settings, steps, free) >> self.halvings, 2)
            try:
                return work(size)
            except torch.OutOfMemoryError:
                if size == 2 or self.cluster.size > 1:
                    raise
            self.halvings += 1
            torch.cuda.empty_cache()

    @contextmanager
    def working_on(self, trial: int, snapshot: Callable[[], State]) -> Iterator[None]:
        self.current = trial, snapshot
        yield
        self.agree()
        self.save()
        self.current = None

    def agree(self) -> None:
        """All ranks call this together."""
        seen = [float(self.caught), self.elapsed]
        if self.cluster.size > 1:
            seen = self.cluster.gather(self.cluster.device.money(seen)[:, None]).amax(-1).tolist()
        self.signal, self.clock = int(seen[0]), seen[1]

    def save(self) -> None:
        if self.current is not None:
            trial, snapshot = self.current
            self.trials[trial : trial + 1] = [_copied(snapshot())]
        if self.store is not None:
            self.store(self.state)
        self.saved_at = self.clock

    def save_if_due(self) -> None:
        is_due = self.clock - self.saved_at >= self.settings.hardware.checkpoint_seconds
        if self.requeue.held:
            self.save()
            self.requeue.pass_on()
        elif is_due and self.store is not None:
            self.save()

    def tick(self) -> None:
        """A point from which the run can be resumed."""
        self.agree()
        if self.signal:
            self.save()
            raise Interrupted(self.signal)
        self.save_if_due()
