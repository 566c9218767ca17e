"""The user's loggers and callbacks. They are checked at once, and made once the run has a folder."""

import inspect
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from deepcva.errors import InputError
from deepcva.parts import checks

LOGGER, CALLBACKS = "trainer.logger", "trainer.callbacks"
NAMED_LOGGERS: dict[str, dict[str, Any] | None] = {
    "tensorboard": None,  # every run has it
    "csv": {"_target_": "lightning.pytorch.loggers.CSVLogger", "name": "csv"},
    "wandb": {"_target_": "lightning.pytorch.loggers.WandbLogger", "project": "deepcva"},
}


def _entries(key: str, given: Any) -> list[dict[str, Any]]:
    """Each is {_target_: module.Class, ...}, or just module.Class."""
    found = []
    for entry in given if isinstance(given, list) else [given] if given else []:
        if isinstance(entry, str) and "." in entry:
            found.append({"_target_": entry})
        elif isinstance(entry, str) and key == LOGGER:
            if checks.choice(key, entry, NAMED_LOGGERS) == "wandb" and not find_spec("wandb"):
                raise InputError(key, "wandb is not installed. Run pip install wandb.")
            found += filter(None, [NAMED_LOGGERS[entry]])
        elif isinstance(entry, dict) and "_target_" in entry:
            found.append(entry)
        else:
            raise InputError(key, f"{entry!r} is not allowed. Write '{key}=[{{_target_:module.Class,key:value}}]'.")
    return found


def _made(key: str, entry: dict[str, Any], kind: type, **defaults: Any) -> Any:
    try:
        make = instantiate(entry | {"_partial_": True}, _convert_="all")
        asked = inspect.signature(make.func).parameters
        made = make(**{name: value for name, value in defaults.items() if name in asked and name not in entry})
    except (InstantiationException, TypeError, ImportError) as fault:
        raise InputError(key, f"cannot make {entry['_target_']}: {fault.__cause__ or fault}".splitlines()[0]) from None
    if not isinstance(made, kind):
        raise InputError(key, f"{entry['_target_']} is no Lightning {kind.__name__}. Give one that is.")
    return made


def loggers(given: Any) -> Callable[[Path], list[Any]] | None:
    """A logger that takes a `save_dir` gets the run's folder, unless it is given one."""
    entries = _entries(LOGGER, given)

    def make(folder: Path) -> list[Any]:
        from lightning.pytorch.loggers import Logger

        return [_made(LOGGER, entry, Logger, save_dir=str(folder)) for entry in entries]

    return make if entries else None


def callbacks(given: Any) -> Callable[[], list[Any]] | None:
    entries = _entries(CALLBACKS, given)

    def make() -> list[Any]:
        from lightning.pytorch import Callback

        return [_made(CALLBACKS, entry, Callback) for entry in entries]

    return make if entries else None
