"""The LightningModule: the paper's deep BSDE, under any Trainer."""

from collections.abc import Sequence

import torch

from deepcva.market.credit import Party
from deepcva.market.market import Market
from deepcva.neural.equation.simulator import ResolvedProblem
from deepcva.neural.networks.shared_network import SharedNetwork
from deepcva.neural.training.learner import Learner
from deepcva.parts import checks
from deepcva.paths.device import Device
from deepcva.problem.agreements import CSA, Funding
from deepcva.problem.closeout import Closeout
from deepcva.problem.problem import NEVER_DEFAULTS, Problem
from deepcva.problem.settings import Adaptive, Architecture, Hardware, Settings
from deepcva.running.cluster import DTYPES
from deepcva.trades.claim import BaseClaim, Portfolio


class BSDEModule(Learner):
    """Learns a y0 and a hedge z such that the value y, rolled along each path by

        −dy = [c − r·y + λ·(f(m) − y) + λ̄·(f̄(m) − y)] dt − z·dW,

    ends on what the claim pays. The mark m is y itself under replacement closeout, and the default-free value under
    risk-free closeout. The paper's pieces are each one file away:

    - the equation: `deepcva.neural.equation.driver`
    - the algorithm and its loss: `deepcva.neural.networks.network_per_leg` as published, and `shared_network` as used
    - the networks: `deepcva.neural.networks.architectures`

    The arguments that state the problem are those of `deepcva.solve`.
    """

    def __init__(
        self,
        *,
        market: Market,
        claim: BaseClaim,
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
        simulation, device = ResolvedProblem(problem), Device(torch.device("cpu"), DTYPES[settings.hardware.precision])
        model = SharedNetwork.build(simulation, simulation.layout(time_steps), device, settings.architecture, seed, 0)
        super().__init__(model, settings, None)
        if learning_rate is not None:
            self.peak_rate = checks.positive("learning_rate", learning_rate)
