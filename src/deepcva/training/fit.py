"""One round of training under Lightning's Trainer."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.strategies import DDPStrategy

from deepcva.bsde.model import Model
from deepcva.bsde.separate import SeparateModel
from deepcva.errors import RunError
from deepcva.training.module import BSDEModule, Increments, Round
from deepcva.training.session import Session

__all__ = ["Round", "fit", "quiet_lightning"]

LOOK_EVERY = 10  # iterations between looks at the loss: on a GPU each look waits for the device


@contextmanager
def quiet_lightning() -> Iterator[None]:
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


class Watch(Callback):
    """Logs, checkpoints and stops. All ranks see the same loss and the same clock, so they stop together."""

    def __init__(self, session: Session, trial: int, deadline: float) -> None:
        self.session, self.trial, self.deadline, self.clock = session, trial, deadline, session.clock

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.session.catch_signals()  # Lightning has just put in its own handler, which would exit with 0

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, index: int) -> None:
        session, plan, model = self.session, module.plan, module.model
        plan.done += 1
        if (plan.done - plan.start) % LOOK_EVERY and plan.done < plan.end:
            return
        loss = float(session.cluster.gather(outputs["loss"].reshape(1)).mean())
        y0 = dict(zip(model.names, model.y0.tolist(), strict=True))
        if not all(map(math.isfinite, [loss, *y0.values()])):
            raise RunError(
                f"The loss became NaN or infinite by iteration {plan.done}, so there is no result. Check that your own "
                "functions and network are finite on every path, or try trainer.precision=64."
            )
        if isinstance(model, SeparateModel):
            y0 = dict(list(y0.items())[: model.active + 1])
        session.monitor.trained(self.trial, plan.done, (plan.done - plan.start) / (plan.end - plan.start), loss, y0)
        plan.optimizer = module.adam.state_dict() if plan.done < plan.end else None
        session.agree()
        plan.seconds, self.clock = plan.seconds + session.clock - self.clock, session.clock
        session.save_if_due()
        trainer.should_stop = bool(session.signal) or session.clock > self.deadline


def fit(
    model: Model, plan: Round, session: Session, trial: int, stream: tuple[object, ...], deadline: float = math.inf
) -> None:
    cluster = session.cluster
    device = cluster.place.device
    session.tick()
    with quiet_lightning():
        trainer = Trainer(
            accelerator=cluster.accelerator,
            devices=[device.index] if device.type == "cuda" and cluster.size == 1 else cluster.size,
            strategy=DDPStrategy(broadcast_buffers=False) if cluster.size > 1 else "auto",
            plugins=[LightningEnvironment()],  # a job under Slurm is still a run of its own
            max_epochs=1,
            callbacks=[Watch(session, trial, deadline)],
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            use_distributed_sampler=False,
        )
        trainer.fit(
            BSDEModule(model.train(), plan), datamodule=Increments(model.simulator, plan, (*stream, cluster.rank))
        )
    model.to(device)  # the Trainer leaves it on the CPU
    session.tick()
