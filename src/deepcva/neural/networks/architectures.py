"""The z-networks. Each maps (steps, paths, inputs) to (steps, paths, outputs) in one call, and starts at zero."""

import copy
from collections.abc import Callable

import torch
from torch import Tensor, nn

from deepcva.errors import InputError
from deepcva.problem.settings import Architecture, Network


def _readout(width: int, outputs: int) -> nn.Linear:
    layer = nn.Linear(width, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


class LSTM(nn.Module):
    """The paper's network: a stacked LSTM that reads each path step by step, and a linear readout."""

    def __init__(self, inputs: int, outputs: int, width: int, layers: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(inputs, width, layers)
        self.readout = _readout(width, outputs)

    def forward(self, inputs: Tensor) -> Tensor:
        """All paths start from today's state. So the first step is taken for one of them, which saves its share."""
        paths = inputs.shape[1]
        hidden, cell = (state.repeat(1, paths, 1) for state in self._first_step(inputs[0, :1]))
        later, _ = self.lstm(inputs[1:], (hidden, cell))
        return self.readout(torch.cat([hidden[-1:], later]))

    def _first_step(self, today: Tensor) -> tuple[Tensor, Tensor]:
        """Return each layer's hidden and cell state. Both were zero before, so there is nothing to recur or forget."""
        hidden, cells = [today], []
        for input_weights, _, input_bias, hidden_bias in self.lstm.all_weights:
            gates = nn.functional.linear(hidden[-1], input_weights, input_bias + hidden_bias)
            input_gate, _, candidate, output_gate = gates.chunk(4, -1)
            cells.append(input_gate.sigmoid() * candidate.tanh())
            hidden.append(output_gate.sigmoid() * cells[-1].tanh())
        return torch.stack(hidden[1:]), torch.stack(cells)


class MLP(nn.Sequential):
    """One feed-forward network for all steps. The time is among its inputs."""

    def __init__(self, inputs: int, outputs: int, width: int, layers: int) -> None:
        hidden = [part for size in [inputs] + [width] * (layers - 1) for part in (nn.Linear(size, width), nn.SiLU())]
        super().__init__(*hidden, _readout(width, outputs))


class MultiFC(nn.Module):
    """A ReLU network for each step, all evaluated by one batched product per layer."""

    def __init__(self, inputs: int, outputs: int, width: int, layers: int, steps: int) -> None:
        super().__init__()
        sizes = [inputs] + [width] * layers
        hidden = [torch.randn(steps, size, width) / size**0.5 for size in sizes[:-1]]
        self.weights = nn.ParameterList([*hidden, torch.zeros(steps, width, outputs)])
        self.biases = nn.ParameterList([torch.zeros(steps, 1, size) for size in [*sizes[1:], outputs]])

    def forward(self, inputs: Tensor) -> Tensor:
        for i, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            inputs = torch.baddbmm(bias, inputs.relu() if i else inputs, weight)
        return inputs


def build(architecture: Architecture, d: int, inputs: int, outputs: int, steps: int) -> nn.Module:
    if not isinstance(architecture, Network):
        return _users_network(architecture, inputs, outputs, steps)
    width, layers = architecture.shape(d)
    if architecture.name == "multi_fc":
        return MultiFC(inputs, outputs, width, layers, steps)
    return (LSTM if architecture.name == "lstm" else MLP)(inputs, outputs, width, layers)


def state_on_steps(network: nn.Module, steps: Tensor) -> dict[str, Tensor]:
    """The network's state for another grid, each of whose steps lies in one of these `steps` of the network's."""
    state = network.state_dict()
    return {key: value[steps] for key, value in state.items()} if isinstance(network, MultiFC) else state


def _users_network(factory: Callable[..., nn.Module], inputs: int, outputs: int, steps: int) -> nn.Module:
    """Refuse a network that looks ahead or across paths: its martingale would be none, and the answer biased."""
    probe = torch.randn(steps, 5, inputs, dtype=torch.float64)
    changed = probe.clone()
    changed[-1] += 1
    changed[:, 1:] += 1
    try:
        network = factory(inputs, outputs)
        trial = copy.deepcopy(network).double().eval()
        with torch.no_grad():
            for parameter in trial.parameters():  # a readout that starts at zero would hide everything
                parameter.add_(torch.randn_like(parameter), alpha=0.1)
            before, after = trial(probe), trial(changed)
    except Exception as fault:
        raise InputError(
            "architecture",
            f"give a function of (inputs, outputs) that returns an nn.Module for (steps, paths, inputs). Got {fault!r}",
        ) from fault
    if not isinstance(before, Tensor) or before.shape != (steps, 5, outputs):
        raise InputError("architecture", f"the network must map shape {tuple(probe.shape)} to {(steps, 5, outputs)}.")
    if not torch.allclose(before[:-1, 0], after[:-1, 0], rtol=1e-10, atol=1e-12):
        raise InputError("architecture", "the network sees later steps or other paths. Use each path's past alone.")
    return network
