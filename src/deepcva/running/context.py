"""A run in progress: its clock, its stored trials, and the signals that ask it to stop."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from deepcva.errors import Interrupted
from deepcva.problem.settings import Settings
from deepcva.running.cluster import Cluster
from deepcva.running.monitor import Monitor
from deepcva.running.requeue import RequeueSignals

State = dict[str, Any]
SOLVING_SHARE = 0.92  # of the budget, if exposures and sensitivities follow


class _Abort(BaseException):
    """Stops at once. It is no KeyboardInterrupt, which Lightning would turn into exit code 1."""


class RunContext:
    def __init__(
        self,
        settings: Settings,
        cluster: Cluster,
        monitor: Monitor | None = None,
        state: State | None = None,
        store: Callable[[State], None] | None = None,
        folder: Path | None = None,
    ) -> None:
        self.settings, self.cluster, self.store, self.folder, self.patient = settings, cluster, store, folder, True
        self.monitor = monitor or Monitor(())
        self.trials: list[State] = list(state["trials"]) if state else []  # of the network
        self.sets: list[State] = list(state["sets"]) if state else []  # for each trial, the engine's tallies by name
        self.networks: dict[str, State] = dict(state["networks"]) if state else {}  # of a bank's trained sets
        self.answers: dict[str, str] = dict(state.get("answers", {})) if state else {}  # to finished questions
        self.monitor.history = list(state["history"]) if state else []
        self.clock = self.saved_at = state["seconds"] if state else 0.0  # seconds of work, the same on all ranks
        self.origin = time.perf_counter() - self.clock
        self.signal = self.caught = 0  # as agreed by all ranks, and as seen by this one
        self.requeue = RequeueSignals()
        self.watched = {signal.SIGINT, signal.SIGTERM, *self.requeue.handlers}
        self.snapshot: Callable[[], None] | None = None

    @property
    def state(self) -> State:
        work = {"trials": self.trials, "sets": self.sets, "networks": self.networks, "answers": self.answers}
        return work | {"history": self.monitor.history, "seconds": self.clock}

    @property
    def solving_seconds(self) -> float:
        """Of each trial's or netting set's budget, what the adjustments may take."""
        return self.settings.solver.max_seconds * (SOLVING_SHARE if self.settings.risk else 1)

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

    @contextmanager
    def working_on(self, snapshot: Callable[[], None]) -> Iterator[None]:
        """`snapshot` puts the work so far into the state, before each checkpoint."""
        self.snapshot = snapshot
        yield
        self.agree()
        self.save()
        self.snapshot = None

    def agree(self) -> None:
        """All ranks call this together."""
        seen = [float(self.caught), self.elapsed]
        if self.cluster.size > 1:
            seen = self.cluster.gather(self.cluster.device.money(seen)[:, None]).amax(-1).tolist()
        self.signal, self.clock = int(seen[0]), seen[1]

    def save(self) -> None:
        if self.snapshot is not None:
            self.snapshot()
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
