"""Under submitit, SIGTERM and the requeue signal are the scheduler's. They wait for a checkpoint, and then go to it."""

import signal
from typing import Any


class RequeueSignals:
    """submitit lets SIGTERM pass on purpose: a preempted job must live until the signal that queues it again."""

    def __init__(self) -> None:
        numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)]
        found: dict[int, Any] = {number: signal.getsignal(number) for number in numbers}
        self.handlers = {
            number: handler
            for number, handler in found.items()
            if str(getattr(handler, "__module__", "")).startswith("submitit.")
        }
        self.held: list[int] = []

    def pass_on(self) -> None:
        while self.held:
            number = self.held.pop(0)
            self.handlers[number](number, None)
