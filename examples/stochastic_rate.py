"""A call on a stock under a Vasicek short rate: two states, two Brownian motions, and a hazard tied to the stock."""

import torch
from torch import Tensor

import deepcva


def rate(t: Tensor, x: Tensor) -> Tensor:
    return x[:, 1]


def drift(t: Tensor, x: Tensor) -> Tensor:
    """The states are the logarithm of the stock and the short rate."""
    return torch.stack([x[:, 1] - 0.2**2 / 2, 0.5 * (0.04 - x[:, 1])], dim=1)


def diffusion(t: Tensor, x: Tensor) -> Tensor:
    return x.new_tensor([[0.2, 0.0], [-0.003, 0.01]]).expand(len(x), 2, 2)


def payoff(x: Tensor) -> Tensor:
    return (x[:, 0].exp() - 1).clamp(min=0)


def hazard(t: Tensor, x: Tensor) -> Tensor:
    return 0.05 * (-x[:, 0]).exp()


if __name__ == "__main__":
    result = deepcva.solve(
        market=deepcva.Diffusion(start=[0.0, 0.02], drift=drift, diffusion=diffusion, rate=rate),
        claim=deepcva.Claim(payoff=payoff, maturity=2, sign=1),
        counterparty=deepcva.Credit(hazard=hazard),
        architecture="mlp",
        tolerance=0.02,
    )
    print(result)
