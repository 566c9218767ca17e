"""One round of a solver's training, under Lightning's Trainer."""

import math
from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ModelSummary, ProgressBar

from deepcva.errors import RunError
from deepcva.neural.data import BrownianDataModule
from deepcva.neural.networks.model import Model
from deepcva.neural.training.context import TrainingContext
from deepcva.neural.training.learner import Learner
from deepcva.neural.training.rounds import Round
from deepcva.running.one_machine import OneMachine
from deepcva.running.quiet import quiet_lightning

LOOK_EVERY = 10  # iterations between looks at the loss: on a GPU each look waits for the device


class Watch(Callback):
    """Logs, checkpoints and stops. All ranks see the same loss and the same clock, so they stop together."""

    def __init__(self, context: TrainingContext, trial: int, deadline: float) -> None:
        self.context, self.trial, self.deadline, self.clock = context, trial, deadline, context.run.clock

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.context.run.catch_signals()  # Lightning has just put in its own handler, which would exit with 0

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, index: int) -> None:
        context, plan = self.context, module.plan
        plan.done += 1
        plan.optimizer = trainer.optimizers[0].state_dict() if plan.done < plan.end else None
        if (plan.done - plan.start) % LOOK_EVERY == 0 or plan.done == plan.end:
            self._look(module, outputs["loss"])
        elif context.cluster.size > 1:  # to agree, processes would wait for each other
            return
        context.run.agree()
        plan.seconds, self.clock = plan.seconds + context.run.clock - self.clock, context.run.clock
        context.run.save_if_due()
        trainer.should_stop |= bool(context.run.signal) or context.run.clock > self.deadline

    def _look(self, module: Any, batch_loss: Any) -> None:
        plan, model = module.plan, module.model
        loss = float(self.context.cluster.gather(batch_loss.reshape(1)).mean())
        y0 = dict(zip(model.names, model.y0.tolist(), strict=True))
        if not all(map(math.isfinite, [loss, *y0.values()])):
            raise RunError(
                f"The loss became NaN or infinite by iteration {plan.done}, so there is no result. Check that your own "
                "functions and network are finite on every path, or try trainer.precision=64."
            )
        begun = {name: y0[name] for name in model.begun}
        self.context.monitor.trained(
            self.trial, plan.done, (plan.done - plan.start) / (plan.end - plan.start), loss, begun
        )


def fit(
    model: Model,
    plan: Round,
    context: TrainingContext,
    trial: int,
    stream: tuple[object, ...],
    deadline: float = math.inf,
) -> None:
    cluster, own = context.cluster, context.callbacks
    module = Learner(model.train(), context.settings, plan)
    data = BrownianDataModule(module, plan.batch, batches_per_epoch=plan.end - plan.done)
    data.stream = stream
    context.run.tick()
    with quiet_lightning():
        trainer = Trainer(
            accelerator=cluster.accelerator,
            devices=cluster.devices,
            strategy="ddp" if cluster.size > 1 else "auto",
            plugins=[OneMachine()],
            max_epochs=1,
            callbacks=[Watch(context, trial, deadline), *own],
            logger=context.monitor.loggers or False,
            log_every_n_steps=LOOK_EVERY,
            gradient_clip_val=context.settings.hardware.gradient_clip_val,
            default_root_dir=context.run.folder,
            enable_checkpointing=any(isinstance(callback, Checkpoint) for callback in own),
            enable_progress_bar=any(isinstance(callback, ProgressBar) for callback in own),
            enable_model_summary=any(isinstance(callback, ModelSummary) for callback in own),
            use_distributed_sampler=False,
        )
        trainer.fit(module, datamodule=data)
    model.to(cluster.device.name)  # the Trainer leaves it on the CPU
    context.run.tick()
