"""What one batch of fresh paths says about each reported quantity."""

import torch
from torch import Tensor

from deepcva.bsde import bounds
from deepcva.bsde.model import Model, Steering
from deepcva.bsde.pilot import check_sign
from deepcva.paths.increments import pair_means
from deepcva.paths.simulator import Flows
from deepcva.problem.closeout import U

SIDES = (bounds.LOWER, bounds.UPPER)


@torch.no_grad()
def sample(model: Model, dw: Tensor) -> dict[str, Tensor]:
    """For each quantity, (3, pairs): its lower and upper bounds, and their middle less that on the coarse grid."""
    paths = model.simulator(dw)
    check_sign(model.simulator, paths.flows)
    steering = model(paths)
    fine = _brackets(model, paths.flows, steering)
    coarse = _brackets(model, model.simulator.coarse_flows(dw, paths), steering.coarse())
    return {key: pair_means(torch.cat([v, (v - coarse[key]).mean(0, keepdim=True)])) for key, v in fine.items()}


def _brackets(model: Model, flows: Flows, steering: Steering) -> dict[str, Tensor]:
    equation, problem = model.equation, model.simulator.problem
    jump, guess = steering.on(flows)
    frozen = equation.backward(flows, jump, guess)
    sides = [bounds.bound(equation, flows, jump, guess, frozen, side) for side in SIDES]
    value = {name: torch.stack([side[name].early[0] for side in sides]) for name in (U.name, *problem.reported)}
    found = {U.name: value[U.name]}
    for name in problem.reported:
        found[f"{name}/value"] = value[name]
        found[f"{name}/adjustment"] = value[U.name] - value[name].flip(0)
    if all(problem.costly):
        debits = [bounds.debit(equation, flows, guess, *pair) for pair in zip(sides, SIDES, strict=True)]
        for name in problem.reported:
            found[f"{name}/dva"] = torch.stack([debit[name] for debit in debits])
            found[f"{name}/cva"] = found[f"{name}/adjustment"] + found[f"{name}/dva"].flip(0)
    if {"replacement", "risk_free"} <= value.keys():
        found["understatement"] = value["risk_free"] - value["replacement"].flip(0)
    return found
