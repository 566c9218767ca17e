"""The Lightning logger that writes into the run's TensorBoard file."""

from collections.abc import Mapping
from typing import Any

from lightning.pytorch.loggers import Logger

from deepcva.running.monitor import Monitor


class RunLogger(Logger):
    """A run has one file of events, which also gets its plots and its result. So this logger opens none of its own."""

    def __init__(self, monitor: Monitor, trial: int) -> None:
        super().__init__()
        self.monitor = monitor
        self.trial = trial

    @property
    def name(self) -> str:
        return ""

    @property
    def version(self) -> str:
        return ""

    @property
    def save_dir(self) -> str | None:
        return None if self.monitor.folder is None else str(self.monitor.folder)

    @property
    def experiment(self) -> Any:
        """The SummaryWriter, as Lightning's TensorBoardLogger gives it, or None for a run without a folder."""
        return self.monitor.tensorboard

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        """The first trial has plain tags, so that runs share their charts."""
        suffix = f"/trial_{self.trial + 1}" if self.trial else ""
        self.monitor.log({tag + suffix: value for tag, value in metrics.items()}, step or 0)

    def log_hyperparams(self, params: Any, *arguments: Any, **keywords: Any) -> None:
        """The monitor logs the run's hyperparameters once, with its result."""
