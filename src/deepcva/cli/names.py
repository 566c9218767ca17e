"""Folder names, which TensorBoard shows as the names of runs."""

import hashlib
import re
import secrets
from collections.abc import Collection, Iterable
from datetime import datetime
from pathlib import Path

from omegaconf import OmegaConf

# Left out of names unless swept, so that a sweep that is run again with other values finds its jobs where they were.
UNNAMED = ("experiment", "launcher", "resume", "dry_run", "solver.max_", "trainer.checkpoint")
LONGEST = 100


def override_key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def _name(overrides: Iterable[str], swept: Collection[str]) -> str:
    """The overrides in order, without folders or awkward characters. A digest keeps shortened names apart."""
    kept = sorted(
        str(o).lstrip("+") for o in overrides if (key := override_key(o)) in swept or not key.startswith(UNNAMED)
    )
    full = ",".join(kept) or "defaults"
    short = ",".join(re.sub(r"[^\w=.,+-]", "", re.sub(r"=.*[/\\]", "=", o), flags=re.ASCII) for o in kept)[:LONGEST]
    return full if short in ("", full) else f"{short}_{hashlib.sha256(full.encode()).hexdigest()[:8]}"


def register(swept: Collection[str]) -> None:
    """The resolvers of configs/hydra/deepcva.yaml. The random token keeps apart runs started in the same second."""
    now, token = f"{datetime.now():%Y-%m-%d_%H-%M-%S}", secrets.token_hex(4)

    def run_folder(resume: object, config: str, overrides: Iterable[str]) -> str:
        own = {Path(config).stem} - {"config"}
        return str(resume or f"outputs/{now}_{_name([*own, *overrides], own)}_{token}")

    def sweep_folder(experiment: str | None) -> str:
        return f"outputs/{now}_{experiment or 'sweep'}_{token}"

    def job_name(overrides: Iterable[str]) -> str:
        return _name(overrides, swept)

    for resolver in (run_folder, sweep_folder, job_name):
        OmegaConf.register_new_resolver(resolver.__name__, resolver, replace=True)
