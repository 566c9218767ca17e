"""Exposure profiles of the default-free value U, before collateral and just before each date's payments."""

import torch
from torch import Tensor

from deepcva.bsde.model import Steering
from deepcva.bsde.rollout import Values
from deepcva.paths.increments import pair_means
from deepcva.paths.simulator import Flows
from deepcva.solvers.estimate import Z95

GROUPS = 16


class Exposure:
    """E[U⁺] lies between E[Û·1{guess > 0}] and E[Û⁺], where Û is the rollout. The middle of the two is reported."""

    def __init__(self, sign: int) -> None:
        self.sign, self.pairs = sign, 0
        self.sums = torch.zeros(())
        self.kept: list[Tensor] = []

    def add(self, flows: Flows, steering: Steering, u: Values) -> None:
        rolled = torch.cat([u.early[:1], u.late[1::2]])  # (nodes, paths)
        guess = torch.cat([steering.value[0], torch.zeros_like(rolled[:1])])
        guess[1:] += flows.cash
        discount = torch.cat([torch.zeros_like(flows.rate[:1]), -flows.rate.cumsum(0)[1::2]]).exp()
        brackets = []
        for side in (1, -1):
            part = side * rolled
            known = [part * (side == self.sign)] * 2
            brackets.append(torch.stack(known if self.sign else [part * (side * guess > 0), part.clamp(min=0)]))
        bracket = torch.stack(brackets)  # (EPE and ENE, lower and upper, nodes, paths)
        bracket = pair_means(torch.cat([bracket, bracket * discount]))
        middle = bracket.mean(1)
        self.sums = self.sums + torch.stack([middle, middle.square(), bracket.diff(dim=1)[:, 0]]).sum(-1).cpu()
        self.pairs += middle.shape[-1]
        self.kept.append(torch.stack([guess, rolled]).float().unflatten(-1, (2, -1)).cpu())

    def columns(self, times: list[float], quantile: float) -> dict[str, list[float]]:
        mean, square, gap = self.sums / self.pairs
        error = Z95 * ((square - mean.square()).clamp(min=0) / (self.pairs - 1)).sqrt() + gap / 2
        pfe, pfe_error = self._pfe(quantile)
        names = ["EPE", "ENE", "PFE", "DiscountedEPE", "DiscountedENE"]
        values, errors = [*mean[:2], pfe, *mean[2:]], [*error[:2], pfe_error, *error[2:]]
        found = {name: value.clamp(min=0).tolist() for name, value in zip(names, values, strict=True)}
        return {"Time": times} | found | {f"{name}Error": e.tolist() for name, e in zip(names, errors, strict=True)}

    def _pfe(self, quantile: float) -> tuple[Tensor, Tensor]:
        """The guess, regressed on the rollout, is too narrow by its error and the rollout too wide by its noise."""
        rows = []
        for node in range(self.kept[0].shape[1]):
            guess, rolled = torch.cat([chunk[:, node] for chunk in self.kept], -1).double()  # (2, pairs)
            centred = guess - guess.mean()
            fitted = rolled.mean() + centred * (centred * rolled).sum() / centred.square().sum().clamp(min=1e-300)
            narrow, wide = (_quantile(values, quantile) for values in (fitted, rolled))
            groups = torch.stack([_quantile(group, quantile) for group in rolled.tensor_split(GROUPS, -1)])
            sampling = Z95 * groups.std() / GROUPS**0.5
            if node == 0:  # today's value is no distribution
                wide, sampling = narrow, Z95 * rolled.mean(0).std() / rolled.shape[1] ** 0.5
            rows.append(torch.stack([(narrow + wide) / 2, (wide - narrow).abs() / 2 + sampling]))
        pfe, error = torch.stack(rows).T * (self.sign >= 0)
        return pfe, error


def _quantile(values: Tensor, level: float) -> Tensor:
    return values.flatten().kthvalue(max(round(level * values.numel()), 1)).values.clamp(min=0)
