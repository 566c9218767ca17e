"""The user's own Lightning loggers and callbacks, made from the `trainer.*` keys."""

from pathlib import Path
from typing import Any

from deepcva.errors import InputError
from deepcva.problem.blueprint import Blueprint
from deepcva.problem.hardware import Hardware


def _made(key: str, entry: Any, kind: type, **offered: Any) -> Any:
    part = entry.make(key, offered=offered) if isinstance(entry, Blueprint) else entry
    if not isinstance(part, kind):
        raise InputError(key, f"{type(part).__name__} is no Lightning {kind.__name__}. Give one that is.")
    return part


def loggers(hardware: Hardware, folder: Path | None) -> list[Any]:
    """A logger that takes a `save_dir` gets the run's folder, unless it is given one."""
    if not hardware.loggers or not hardware.is_leader:
        return []
    from lightning.pytorch.loggers import Logger  # a run that trains nothing need not wait for this import

    offered = {"save_dir": str(folder)} if folder else {}
    return [_made("trainer.logger", entry, Logger, **offered) for entry in hardware.loggers]


def callbacks(hardware: Hardware) -> list[Any]:
    """Each call makes them anew, so that one trial's patience or timer does not carry over to the next."""
    from lightning.pytorch import Callback

    return [_made("trainer.callbacks", entry, Callback) for entry in hardware.callbacks]
