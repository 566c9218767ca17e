"""Brownian increments. Each draw is named by a stream, so it can be repeated without replaying any other."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor


def stream_seed(*stream: object) -> int:
    """A hash, so that streams differ in the low 32 bits too, which are all that the CPU generator reads."""
    return int.from_bytes(hashlib.blake2b(repr(stream).encode(), digest_size=8).digest()) >> 1


@contextmanager
def seeded(*stream: object) -> Iterator[None]:
    """For code that draws from the global CPU generator, as layers do. The caller's own sequence is left alone."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(stream_seed(*stream))
        yield


def draw(root_steps: Tensor, paths: int, motions: int, stream: tuple[object, ...], *, antithetic: bool) -> Tensor:
    """Increments on the device of `root_steps` (√Δt). With `antithetic`, path i + paths/2 mirrors path i."""
    generator = torch.Generator(root_steps.device).manual_seed(stream_seed(*stream))
    shape = (len(root_steps), (paths + 1) // 2 if antithetic else paths, motions)
    dw = torch.randn(shape, generator=generator, device=root_steps.device, dtype=root_steps.dtype)
    dw *= root_steps[:, None, None]
    return torch.cat([dw, -dw], 1) if antithetic else dw


def pair_means(samples: Tensor) -> Tensor:
    """Independent samples from antithetic ones, whose last dimension is the path."""
    return samples.unflatten(-1, (2, -1)).mean(-2)
