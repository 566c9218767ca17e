"""Your own loss, by a subclass of the LightningModule.

python train.py module._target_=examples.own_loss.HuberModule +module.threshold=0.1
"""

from typing import Any

import torch
from torch import Tensor

import deepcva


class HuberModule(deepcva.BSDEModule):
    """Huber's loss is a square up to the `threshold` and a straight line beyond, so that rare paths weigh less."""

    def __init__(self, *, threshold: float = 0.5, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.threshold = threshold

    def loss(self, mismatch: Tensor) -> Tensor:
        return torch.nn.functional.huber_loss(mismatch, torch.zeros_like(mismatch), delta=self.threshold)


if __name__ == "__main__":
    result = deepcva.solve(
        market=deepcva.Lognormal(spot=1, drift=0.03, vol=0.3),
        claim=deepcva.Option(type="forward", strike=1.1, maturity=5),
        counterparty=deepcva.Credit(hazard=0.2),
        architecture="mlp",
        module=HuberModule,
        tolerance=0.02,
    )
    print(result)
