"""Folder names, which TensorBoard shows as the names of runs."""

import hashlib
import re
import secrets
from collections.abc import Iterable
from datetime import datetime

from omegaconf import OmegaConf

# These do not change what a job computes, so a sweep that is run again with others finds its jobs where they were.
UNNAMED = ("experiment", "launcher", "resume", "dry_run", "solver.max_", "trainer.checkpoint")
LONGEST = 100


def override_key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def job_name(overrides: Iterable[str]) -> str:
    """The overrides in order, without folders or awkward characters. A digest keeps shortened names apart."""
    kept = sorted(str(o).lstrip("+") for o in overrides if not override_key(o).startswith(UNNAMED))
    full = ",".join(kept) or "defaults"
    short = ",".join(re.sub(r"[^\w=.,+-]", "", re.sub(r"=.*[/\\]", "=", o), flags=re.ASCII) for o in kept)[:LONGEST]
    return full if short in ("", full) else f"{short}_{hashlib.sha256(full.encode()).hexdigest()[:8]}"


def register() -> None:
    """The resolvers of configs/hydra/deepcva.yaml. The random token keeps apart runs started in the same second."""
    now, token = f"{datetime.now():%Y-%m-%d_%H-%M-%S}", secrets.token_hex(4)

    def run_folder(resume: object, overrides: Iterable[str]) -> str:
        return str(resume or f"outputs/{now}_{job_name(overrides)}_{token}")

    def sweep_folder(experiment: str | None) -> str:
        return f"outputs/{now}_{experiment or 'sweep'}_{token}"

    for resolver in (run_folder, sweep_folder, job_name):
        OmegaConf.register_new_resolver(resolver.__name__, resolver, replace=True)
