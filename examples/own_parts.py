"""Your own closeout function and your own z-network."""

from torch import Tensor, nn

import deepcva


def closeout(t: Tensor, x: Tensor, y: Tensor) -> Tensor:
    """What the counterparty pays on a mark y: recovery falls from 60% to 20% over five years."""
    return y - (0.4 + 0.08 * t) * y.clamp(min=0)


class Recurrent(nn.Module):
    """Maps (steps, paths, inputs) to (steps, paths, outputs), using each path's past alone."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.gru, self.readout = nn.GRU(inputs, 24), nn.Linear(24, outputs)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.readout(self.gru(inputs)[0])


if __name__ == "__main__":
    result = deepcva.solve(
        market=deepcva.Lognormal(spot=1, drift=0.03, vol=0.3),
        claim=deepcva.Option(type="forward", strike=1.1, maturity=5),
        counterparty=deepcva.Credit(hazard=0.1, closeout=closeout),
        architecture=Recurrent,
        tolerance=0.02,
    )
    print(result)
