"""Puts the network's inputs and instruments on a unit scale."""

import torch
from torch import Tensor, nn

from deepcva.paths.simulator import Paths


def _inverse(spread: Tensor, size: Tensor | float = 0.0) -> Tensor:
    """1/spread, and 0 for a column that is constant up to rounding."""
    return torch.where(spread > 1e-6 * size + 1e-30, 1 / spread, 0)


def _spread(increments: Tensor) -> Tensor:
    """The standard deviation of each martingale at the horizon."""
    return increments.double().square().sum(0).mean(0).sqrt()


def _columns(parts: list[Tensor], like: Tensor) -> Tensor:
    return torch.cat([like[..., :0], *parts], -1)


class Standardise(nn.Module):
    gain: Tensor
    shift: Tensor

    def __init__(self, sample: Tensor, gain: float = 1.0) -> None:
        super().__init__()
        flat = sample.flatten(0, 1).double()
        mean = flat.mean(0)
        scale = gain * _inverse((flat - mean).square().mean(0).sqrt(), mean.abs())
        self.register_buffer("gain", scale.to(sample.dtype))
        self.register_buffer("shift", (-mean * scale).to(sample.dtype))

    def forward(self, values: Tensor) -> Tensor:
        return torch.addcmul(self.shift, values, self.gain)


class Scaling(nn.Module):
    """The states together weigh as much as any one feature or instrument, so that many of them do not drown it."""

    shock_gain: Tensor
    instrument_gain: Tensor

    def __init__(self, sample: Paths, gross: float) -> None:
        super().__init__()
        guide, shocks = sample.guide, sample.states.shocks
        d = shocks.shape[-1]
        self.states = Standardise(sample.states.coordinates[:-1], d**-0.5)
        self.features = Standardise(_columns(guide.features, shocks))
        self.levels = Standardise(_columns(guide.levels, shocks))
        each = _inverse(_spread(shocks)).to(shocks)
        # A hedge that the pilot hardly needed would be blown up on the paths that do need it. One that is only the
        # rounding error of amounts of size `gross` would be worse: its mean is not zero.
        least = (0.2 * sample.flows.cash.sum(0).std()).clamp(min=1e-3 * gross)
        hedges = _spread(_columns(guide.hedges, shocks)).clamp(min=least)
        instrument = _inverse(torch.cat([_spread(_columns(guide.instruments, shocks)), hedges])).to(shocks)
        together = (shocks @ each).square().sum(0).mean().clamp(min=d).sqrt()
        self.register_buffer("shock_gain", each / together)
        self.register_buffer("instrument_gain", instrument)
        self.level_count, self.instrument_count = len(self.levels.gain), d + len(instrument)
        self.input_count = d + len(self.features.gain) + self.level_count

    def forward(self, paths: Paths) -> tuple[Tensor, Tensor, Tensor]:
        """The network's inputs, the levels that its value is linear in, and the instruments that its z weighs."""
        guide, shocks = paths.guide, paths.states.shocks
        levels = self.levels(_columns(guide.levels, shocks))
        extra = torch.cat([self.features(_columns(guide.features, shocks)), levels], -1)
        tamed = extra * torch.rsqrt(1 + extra.square() / 16)  # lognormal tails would throw the network off
        inputs = torch.cat([self.states(paths.states.coordinates[:-1]), tamed], -1)
        instruments = [
            shocks * self.shock_gain,
            _columns(guide.instruments + guide.hedges, shocks) * self.instrument_gain,
        ]
        return inputs, levels, torch.cat(instruments, -1)
