"""The LightningModule: the paper's deep BSDE, under any Trainer."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from deepcva.bsde.model import Model
from deepcva.bsde.shared_network import SharedNetwork
from deepcva.errors import RunError
from deepcva.estimation.conclusion import on_fresh_paths
from deepcva.estimation.record import record
from deepcva.market.credit import Party
from deepcva.market.market import Market
from deepcva.parts import checks
from deepcva.paths.device import Device
from deepcva.problem import description
from deepcva.problem.agreements import CSA, Funding
from deepcva.problem.closeout import Closeout
from deepcva.problem.problem import NEVER_DEFAULTS, Problem
from deepcva.problem.settings import Adaptive, Architecture, Hardware, Settings
from deepcva.result import FORMAT, Result
from deepcva.simulation.simulator import Simulation, Simulator
from deepcva.trades.claim import Contract, Portfolio
from deepcva.training import rounds
from deepcva.training.cluster import DTYPES
from deepcva.training.monitor import scalars
from deepcva.training.rounds import Round

BETAS = (0.9, 0.99)


class BSDEModule(LightningModule):
    """Learns a y0 and a hedge z such that the value y, rolled along each path by

        −dy = [c − r·y + λ·(f(m) − y) + λ̄·(f̄(m) − y)] dt − z·dW,

    ends on what the claim pays. The mark m is y itself under replacement closeout, and the default-free value under
    risk-free closeout. The paper's pieces are each one file away:

    - the equation: `deepcva.bsde.equation`
    - the algorithm and its loss: `deepcva.bsde.network_per_leg` as published, and `shared_network` beside it as used
    - the networks: `deepcva.bsde.networks`

    The arguments that state the problem are those of `deepcva.solve`.
    """

    def __init__(
        self,
        *,
        market: Market,
        claim: Contract,
        counterparty: Party,
        investor: Party | None = None,
        closeout: Closeout | Sequence[Closeout] = "replacement",
        collateral: CSA | None = None,
        funding: Funding | None = None,
        new_trades: Portfolio | None = None,
        architecture: str | Architecture | None = None,
        time_steps: int = 16,
        learning_rate: float | None = None,
        tolerance: float = 0.005,
        seed: int = 0,
        precision: int = 32,
    ) -> None:
        problem = Problem(
            market=market,
            claim=claim,
            counterparty=counterparty,
            investor=investor or NEVER_DEFAULTS,
            closeout=closeout,
            collateral=collateral,
            funding=funding,
            new_trades=new_trades,
        )
        settings = Settings(
            solver=Adaptive(time_steps=time_steps),
            architecture=architecture or claim.architecture,
            tolerance=tolerance,
            seed=seed,
            hardware=Hardware(precision=precision),
        )
        simulation, device = Simulation(problem), Device(torch.device("cpu"), DTYPES[settings.hardware.precision])
        model = SharedNetwork.build(simulation, simulation.layout(time_steps), device, settings.architecture, seed, 0)
        self._hold(model, settings, None)
        if learning_rate is not None:
            self.peak_rate = checks.positive("learning_rate", learning_rate)

    @classmethod
    def for_round(cls, model: Model, settings: Settings, plan: Round) -> "BSDEModule":
        """For the solvers, which build their own model and train it in rounds."""
        module = cls.__new__(cls)
        module._hold(model, settings, plan)
        return module

    def _hold(self, model: Model, settings: Settings, plan: Round | None) -> None:
        super().__init__()
        self.model, self.settings, self.plan = model, settings, plan
        self.problem = model.simulator.problem
        self.peak_rate = plan.peak_rate if plan else rounds.peak_rate(settings.architecture, self.problem.market.d)
        self.done_before = plan.done - plan.start if plan else 0  # iterations of the round, under an earlier Trainer

    def training_step(self, dw: Tensor, index: int) -> Tensor:
        """`dw` holds Brownian increments, (steps, paths, motions)."""
        iteration = self.done_before + self.global_step
        self.adam.param_groups[0]["lr"] = rounds.learning_rate(self.peak_rate, iteration, self.length)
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

    def configure_optimizers(self) -> torch.optim.Optimizer:
        self._follow_weights()
        self.length = self.plan.end - self.plan.start if self.plan else self._steps_to_take()
        trained = [parameter for parameter in self.model.parameters() if parameter.requires_grad]
        fused = not self.trainer.gradient_clip_val or None
        self.adam = torch.optim.Adam(trained, betas=BETAS, fused=fused)
        if self.plan is not None and self.plan.optimizer is not None:
            self.adam.load_state_dict(self.plan.optimizer)
        return self.adam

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
