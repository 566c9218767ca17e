"""The device of this process, and the other processes of a distributed run."""

import os
import sys

import torch
from lightning.fabric import Fabric
from lightning.fabric.plugins.environments import LightningEnvironment
from torch import Tensor

from deepcva.errors import InputError
from deepcva.paths.place import Place
from deepcva.problem import memory
from deepcva.problem.settings import Hardware


class Cluster:
    def __init__(self, hardware: Hardware, job: int = 0) -> None:
        """`job` is the run's number in a sweep, which spreads the jobs over the GPUs."""
        gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
        self.accelerator = ("cuda" if gpus else "cpu") if hardware.accelerator == "auto" else hardware.accelerator
        if self.accelerator == "cuda" and not gpus:
            raise InputError("trainer.accelerator", "PyTorch finds no CUDA device here. Use trainer.accelerator=cpu.")
        if self.accelerator == "cuda" and hardware.devices > gpus:
            raise InputError("trainer.devices", f"there are only {gpus} GPUs here. Give at most {gpus}.")
        self.size, self.rank, self.fabric = hardware.devices, 0, None
        device = torch.device("cuda", job % gpus) if self.accelerator == "cuda" else torch.device("cpu")
        if self.size > 1:
            if sys.platform == "linux":
                os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")  # every rank is on this machine
            self.fabric = Fabric(
                accelerator=self.accelerator, strategy="ddp", devices=self.size, plugins=[LightningEnvironment()]
            )
            self.fabric.launch()
            self.rank, device = self.fabric.global_rank, self.fabric.device
        if hardware.threads:
            torch.set_num_threads(hardware.threads)
        self.place = Place(device, torch.float32 if hardware.precision == 32 else torch.float64)
        free = torch.cuda.mem_get_info(device)[0] if device.type == "cuda" else memory.available() / self.size
        self.memory = float(self.gather(self.place.money([free])).min())

    def gather(self, values: Tensor) -> Tensor:
        """Every rank's values, joined along the last dimension."""
        if self.fabric is None:
            return values
        parts = [torch.empty_like(values) for _ in range(self.size)]
        torch.distributed.all_gather(parts, values.contiguous())
        return torch.cat(parts, -1)
