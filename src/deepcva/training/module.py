"""The LightningModule and the DataModule."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from lightning.pytorch import LightningDataModule, LightningModule
from torch import Tensor

from deepcva.bsde.model import Model
from deepcva.paths.simulator import Simulator

WARM_UP = 10


@dataclass
class Round:
    """A stretch of training with its own optimiser. Iterations are counted over the whole trial."""

    start: int
    done: int
    end: int
    batch: int
    peak_rate: float
    seconds: float = 0.0
    optimizer: dict[str, Any] | None = None

    def learning_rate(self, iteration: int) -> float:
        """A short warm-up, a plateau, then a straight line to zero, which averages out the noise."""
        left = (self.end - iteration) / (self.end - self.start)
        return self.peak_rate * min((iteration - self.start + 1) / WARM_UP, 1, left / 0.7)


class BSDEModule(LightningModule):
    def __init__(self, model: Model, plan: Round) -> None:
        super().__init__()
        self.model, self.plan, self.first = model, plan, plan.done

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trained = [parameter for parameter in self.model.parameters() if parameter.requires_grad]
        self.adam = torch.optim.Adam(trained, betas=(0.9, 0.99), fused=True)
        if self.plan.optimizer is not None:
            self.adam.load_state_dict(self.plan.optimizer)
        return self.adam

    def training_step(self, dw: Tensor, index: int) -> Tensor:
        self.adam.param_groups[0]["lr"] = self.plan.learning_rate(self.first + index)
        return self.model.loss(dw)


class Increments(LightningDataModule):
    """Fresh Brownian increments for every iteration, drawn on the training device.

    A batch depends on its iteration's number alone, so neither prefetching nor resuming can skip or repeat one.
    """

    def __init__(self, simulator: Simulator, plan: Round, stream: tuple[object, ...]) -> None:
        super().__init__()
        self.simulator, self.plan, self.stream = simulator, plan, stream
        self.iterations = range(plan.done - plan.start, plan.end - plan.start)

    def __len__(self) -> int:
        return len(self.iterations)

    def __iter__(self) -> Iterator[Tensor]:
        return (self.simulator.draw(self.plan.batch, *self.stream, "train", i) for i in self.iterations)

    def train_dataloader(self) -> "Increments":
        return self
