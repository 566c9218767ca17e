"""The LightningDataModule."""

from collections.abc import Iterator

from lightning.pytorch import LightningDataModule
from torch import Tensor

from deepcva.neural.training.learner import Learner
from deepcva.parts import checks


class BrownianDataModule(LightningDataModule):
    """Fresh Brownian increments for every step, drawn on the module's device. An epoch is `batches_per_epoch` of them.

    A batch depends on its number and on the process's rank alone, so resuming neither skips nor repeats one.
    """

    def __init__(self, module: Learner, batch_size: int = 128, batches_per_epoch: int = 100) -> None:
        super().__init__()
        self.module, self.batch_size = module, checks.whole("batch_size", batch_size, 1)
        self.batches_per_epoch = checks.whole("batches_per_epoch", batches_per_epoch, 1)
        self.stream: tuple[object, ...] = (module.settings.seed,)

    def __len__(self) -> int:
        return self.batches_per_epoch

    def __iter__(self) -> Iterator[Tensor]:
        trainer = self.trainer
        rank, first = (
            (trainer.global_rank, trainer.global_step * trainer.accumulate_grad_batches) if trainer else (0, 0)
        )
        first += self.module.done_before
        for number in range(first, first + self.batches_per_epoch):
            yield self.module.simulator.draw(self.batch_size, *self.stream, rank, "train", number)

    def train_dataloader(self) -> "BrownianDataModule":
        return self
