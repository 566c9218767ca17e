"""What a run shows while it works: the progress bar, TensorBoard, and the history that the plots are drawn from."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.image import imread
from tqdm import tqdm

from deepcva.problem.closeout import U
from deepcva.result import Result
from deepcva.solvers.estimate import Estimates

HYPERPARAMETERS = ("d", "closeout", "architecture", "solver", "claim", "hazard", "tolerance", "seed", "trials")


class Monitor:
    def __init__(self, reported: Sequence[str], folder: Path | None = None, *, progress: bool = False) -> None:
        self.reported = reported
        self.history: list[dict[str, Any]] = []
        self.logger = None if folder is None else TensorBoardLogger(folder, "", "", default_hp_metric=False)
        self.bar = tqdm(disable=None if progress else True, leave=False, bar_format="{elapsed} {desc}")

    def _log(self, trial: int, step: int, scalars: Mapping[str, float]) -> None:
        if self.logger is not None:  # the first trial has plain tags, so that runs share their charts
            suffix = f"/trial_{trial + 1}" if trial else ""
            self.logger.log_metrics({tag + suffix: value for tag, value in scalars.items()}, step)

    def _show(self, trial: int, what: str, done: float, figure: str) -> None:
        meter = tqdm.format_meter(round(100 * min(done, 1)), 100, 0, ncols=26, bar_format="{percentage:3.0f}%|{bar}|")
        self.bar.set_description_str(f"trial {trial + 1} {what:<11}{meter} {figure}", refresh=False)
        self.bar.update()

    def trained(self, trial: int, step: int, done: float, loss: float, y0: Mapping[str, float]) -> None:
        """`done` is the share of this round of training."""
        self.history.append({"trial": trial, "step": step, "loss": loss, "y0": dict(y0)})
        cva = {name: y0[U.name] - y0[name] for name in self.reported if name in y0}
        scalars = {f"y0/{name}": v for name, v in y0.items()} | {f"cva/{name}": v for name, v in cva.items()}
        self._log(trial, step, {"loss": loss} | scalars)
        self._show(trial, "training", done, f"CVA {next(iter(cva.values())):.6g}" if cva else f"U {y0[U.name]:.6g}")

    def estimated(self, trial: int, done: float, estimates: Estimates) -> None:
        """`done` is the share of the paths that the tolerance seems to need."""
        adjustment = estimates[f"{self.reported[0]}/adjustment"]
        self._show(trial, "estimating", done, f"CVA {adjustment.value:.6g} ± {adjustment.half_width:.2g}")

    def finish(self, result: Result, pictures: Mapping[str, bytes]) -> None:
        """Every run logs the same keys, or TensorBoard's comparison table drops columns."""
        if self.logger is None:
            return
        first = result.closeouts[self.reported[0]]
        numbers = {name: getattr(first, name).estimate for name in ("value", "adjustment", "cva", "dva")}
        numbers |= {"half_width": first.adjustment.half_width, U.name: result.risk_free_value.estimate}
        metrics = {f"final/{name}": value for name, value in (numbers | {"seconds": result.seconds}).items()}
        self.logger.log_hyperparams({key: result.run[key] for key in HYPERPARAMETERS}, metrics)
        for name, picture in pictures.items():
            self.logger.experiment.add_image(name, imread(io.BytesIO(picture))[..., :3], dataformats="HWC")

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, *fault: object) -> None:
        self.bar.close()
        if self.logger is not None:
            self.logger.experiment.close()
