"""A run's config.yaml, from which it can be resumed or repeated."""

from collections.abc import Sequence
from pathlib import Path

from hydra.utils import to_absolute_path
from omegaconf import DictConfig, OmegaConf
from yaml import YAMLError

from deepcva.cli.names import override_key
from deepcva.errors import InputError, RunError
from deepcva.output import files
from deepcva.output.folder import CONFIG
from deepcva.tables.numbers import readings

FILES = ("market.assets", "market.correlation", "claim.trades", "counterparty.curve", "investor.curve")
HEADER = "defaults: [{hydra: deepcva}, _self_]\n"  # so that --config-path RUN_FOLDER repeats the run


def anchor_files(config: DictConfig) -> None:
    """Make the input files' paths absolute, so that the config works from any folder."""
    for key in FILES:
        value = OmegaConf.select(config, key)
        if isinstance(value, str) and not readings(value)[0]:
            OmegaConf.update(config, key, to_absolute_path(str(Path(value).expanduser())))


def save(folder: Path, config: DictConfig) -> None:
    config = config.copy()
    config.resume = None
    anchor_files(config)
    files.write(folder / CONFIG, HEADER + OmegaConf.to_yaml(config, resolve=True))


def resumed(folder: Path, config: DictConfig, overrides: Sequence[str]) -> DictConfig:
    """The stored config, with the keys that this command line names."""
    path = folder / CONFIG
    try:
        stored = OmegaConf.load(path)
    except OSError:
        raise InputError("resume", f"{folder} has no {CONFIG}. Give the folder of one run.") from None
    except (YAMLError, ValueError):
        raise RunError(f"{path} is damaged or cut short. Restore it, or run again.") from None
    if not isinstance(stored, DictConfig) or stored.pop("defaults", None) is None:
        raise RunError(f"{path} is damaged or cut short. Restore it, or run again.")
    unresolved = OmegaConf.to_container(config)
    for key in sorted(map(override_key, overrides)):
        value = unresolved
        for name in key.split("."):
            if not isinstance(value, dict) or name not in value:
                return config  # a group that may set any key: the command line then stands for the whole problem
            value = value[name]
        OmegaConf.update(stored, key, value, merge=False)
    return stored
