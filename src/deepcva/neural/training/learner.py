"""A model under Lightning. The solvers train theirs in rounds, and `BSDEModule` builds one for a user's own Trainer."""

import time
from dataclasses import replace
from typing import Any

from lightning.pytorch import LightningModule
from torch import Tensor
from torch.optim.lr_scheduler import LambdaLR

from deepcva.errors import RunError
from deepcva.neural.equation.simulator import Simulator
from deepcva.neural.evaluation.conclusion import on_fresh_paths
from deepcva.neural.networks import optimizers
from deepcva.neural.networks.model import Model
from deepcva.neural.training import rounds
from deepcva.output import migration
from deepcva.parts import checks
from deepcva.paths.device import Device
from deepcva.problem import description
from deepcva.problem.settings import Settings
from deepcva.result import FORMAT, Result
from deepcva.running.monitor import scalars
from deepcva.running.record import record


class Learner(LightningModule):
    def __init__(self, model: Model, settings: Settings, plan: rounds.Round | None) -> None:
        super().__init__()
        self.model, self.settings, self.plan = model, settings, plan
        self.problem = model.simulator.problem
        self.peak_rate = plan.peak_rate if plan else rounds.peak_rate(settings.architecture, self.problem.market.d)
        self.done_before = plan.done - plan.start if plan else 0  # iterations of the round, under an earlier Trainer

    def training_step(self, dw: Tensor, index: int) -> Tensor:
        """`dw` holds Brownian increments, (steps, paths, motions)."""
        loss = self.model.loss(dw)
        if self.plan is None or self.trainer.loggers or self.settings.hardware.callbacks:  # someone may be listening
            y0 = dict(zip(self.model.names, self.model.y0.detach(), strict=True))
            self.log("loss", loss.detach(), prog_bar=True)
            for name, value in scalars(loss.detach(), y0, self.problem.reported).items():
                if name != "loss":
                    self.log(name, value)
            if self.plan is not None:
                self.log("step", float(self.plan.done + 1))
        return loss

    def configure_optimizers(self) -> Any:
        self._follow_weights()
        length = self.plan.end - self.plan.start if self.plan else self._steps_to_take()
        trained = [parameter for parameter in self.model.parameters() if parameter.requires_grad]
        stored = self.plan.optimizer if self.plan else None
        if self.problem.claim.needs_fine_hedge:
            optimizer = optimizers.soap(trained, self.peak_rate, stored)
        else:
            optimizer = optimizers.adam(
                trained, self.peak_rate, stored, is_clipped=bool(self.trainer.gradient_clip_val)
            )
        rates = LambdaLR(optimizer, lambda _: rounds.share_of_peak(self.done_before + self.global_step, length))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": rates, "interval": "step"}}

    def _steps_to_take(self) -> float:
        steps = self.trainer.estimated_stepping_batches
        return steps if steps > 0 else float("inf")

    @property
    def simulator(self) -> Simulator:
        self._follow_weights()
        return self.model.simulator

    def _follow_weights(self) -> None:
        """Paths are simulated where the network is, and in its precision."""
        weight, simulator = next(self.model.scaling.buffers()), self.model.simulator
        if (device := Device(weight.device, weight.dtype)) != simulator.device:
            self.model.simulator = Simulator(simulator.simulation, simulator.grid, device, tilt=simulator.tilt)

    def evaluate(self, paths: int = 65_536, seed: int = 0) -> Result:
        """The bounds on fresh paths. They hold however little the network has been trained."""
        began, was_training = time.perf_counter(), self.model.training
        self._follow_weights()
        result = on_fresh_paths(
            [self.model], self.settings, checks.whole("paths", paths, 256), checks.whole("seed", seed, 0)
        )
        self.model.train(was_training)
        run = record(self.problem, self.settings, result, self.simulator.device.name, processes=1)
        warnings = [*self.problem.cautions, *result.warnings]
        return replace(result, seconds=time.perf_counter() - began, run=run, warnings=warnings, _evaluate=self.evaluate)

    def _identity(self) -> dict[str, str]:
        return description.identity(description.describe(self.problem), {})

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["deepcva"] = {"format": FORMAT, "identity": self._identity()}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored = checkpoint["deepcva"]
        if stored["format"] > FORMAT:
            raise RunError(f"The checkpoint has format {stored['format']}, and this release reads up to {FORMAT}.")
        description.refuse_changes(stored["identity"], self._identity(), "the checkpoint")
        if stored["format"] < 3:
            migration.add_cross_curvatures(checkpoint["state_dict"], checkpoint.get("optimizer_states", []), "model.")
