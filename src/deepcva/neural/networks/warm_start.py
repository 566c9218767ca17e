"""A warm start: a new model takes the weights that an earlier run learned for a nearby problem.

Only the learned parameters are taken. The scales of inputs and outputs stay those of the new problem's own pilot, so
the weights mean the same for a claim that is larger, more volatile or riskier.
"""

from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor

from deepcva.errors import InputError, RunError
from deepcva.neural.networks import checkpoints
from deepcva.neural.networks.model import Model
from deepcva.output import checkpoint as run_checkpoint
from deepcva.output.folder import CHECKPOINT
from deepcva.problem import description
from deepcva.problem.settings import Settings

KEY = "init_from"
# The keys that set the shapes of the weights. A group's own name stands for its kind, such as CIR in place of Credit.
SHAPING_KEYS = ("d", "closeout", "market", "claim", "claim.type", "claim.basket", "counterparty", "investor", "solver")
Weights = Mapping[str, Tensor]


def take_weights(model: Model, settings: Settings, source: Path, trial: int, netting_set: str | None) -> bool:
    """Return whether there were any. Only a set of a bank may find none, if the earlier bank did not train it."""
    try:
        weights, identity = _of_file(source) if _is_lightnings(source) else _of_run(source, trial, netting_set)
    except RunError as fault:
        raise InputError(KEY, str(fault)) from None
    if weights is None:
        return False
    for name, parameter in model.named_parameters():
        if name not in weights or weights[name].shape != parameter.shape:
            there = f"has the shape {tuple(weights[name].shape)}" if name in weights else "is missing"
            fault_text = f"{name} {there} in {source}, and has the shape {tuple(parameter.shape)} here."
            raise InputError(KEY, f"{fault_text} {_fix(identity, model, settings)}")
    if unused := sorted(weights.keys() - model.state_dict().keys() - {"remaining"}):
        raise InputError(KEY, f"{source} has {unused[0]}, which this network lacks. {_fix(identity, model, settings)}")
    with torch.no_grad():
        for name, parameter in model.named_parameters():
            parameter.copy_(weights[name])
    return True


def _is_lightnings(source: Path) -> bool:
    return source.is_file() and source.name != CHECKPOINT


def _of_file(path: Path) -> tuple[Weights, Mapping[str, str]]:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except Exception:
        raise RunError(f"{path} is no checkpoint, or a damaged one. Give a run's folder or its last.ckpt.") from None
    identity = checkpoints.upgrade(checkpoint)["identity"]
    state = checkpoint["state_dict"]
    return {key.removeprefix("model."): state[key] for key in state if key.startswith("model.")}, identity


def _of_run(source: Path, trial: int, netting_set: str | None) -> tuple[Weights | None, Mapping[str, str]]:
    """Each trial starts from the stored trial of the same number, or else from the last."""
    state = run_checkpoint.load(source.parent if source.is_file() else source)
    trials = state["trials"]
    if not trials and not state["networks"]:
        raise RunError(f"the run in {source} trained no network. Give one that did.")
    if not trials and netting_set is None:
        raise RunError(f"the run in {source} is a bank. Give the last.ckpt of one of its sets, under networks/.")
    if not trials:
        trials = state["networks"].get(netting_set, {}).get("trials")
    return trials[min(trial, len(trials) - 1)]["model"] if trials else None, state["identity"]


def _fix(stored: Mapping[str, str], model: Model, settings: Settings) -> str:
    current = description.identity(*description.of_run(model.simulator.problem, settings).values())
    comparable = {key: digest for key, digest in current.items() if key in stored}
    changed = description.differences({key: stored[key] for key in comparable}, comparable, ())
    keys = [key for key in changed if key in SHAPING_KEYS or key.startswith("architecture")]
    if keys:
        return f"Give {', '.join(keys)} as in that run, or leave {KEY} out."
    return f"Keep that run's architecture and kind of claim, and for multi_fc its time grid, or leave {KEY} out."
