"""Which GPUs PyTorch can really use, and why not the others."""

import os
import shutil
import warnings
from importlib.metadata import version
from pathlib import Path

HOW_TO_INSTALL = "docs/scaling-out.md says how to install a matching build"


def has_nvidia_hardware() -> bool:
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):  # hidden on purpose
        return False
    return Path("/dev/nvidiactl").exists() or shutil.which("nvidia-smi") is not None


def count() -> tuple[int, str]:
    """How many GPUs PyTorch sees and, if none, why."""
    import torch  # a sweep's own process loads it only where there is a GPU to count

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if torch.cuda.is_available():
            return torch.cuda.device_count(), ""
    if torch.version.cuda is None:
        return 0, f"PyTorch {torch.__version__} was built without CUDA"
    said = f": {str(caught[0].message).split('. ')[0]}" if caught else ", which the driver may be too old for"
    return 0, f"PyTorch {torch.__version__} was built for CUDA {torch.version.cuda}{said}"


def run_kernel(index: int) -> None:
    import torch

    float(torch.ones(1, device=torch.device("cuda", index)).exp())


def fault(index: int) -> str:
    """Why this GPU cannot run a kernel, or nothing. A build may see a GPU for which it has no code."""
    try:
        run_kernel(index)
    except RuntimeError as error:
        return f"PyTorch {version('torch')} cannot run on GPU {index} ({str(error).splitlines()[0]})"
    return ""
