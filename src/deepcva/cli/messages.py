"""Errors in our words: the key and the fix, with no traceback."""

import re
from pathlib import Path

from hydra.errors import ConfigCompositionException, HydraException, MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from deepcva.cli import CONFIGS
from deepcva.errors import InputError, RunError
from deepcva.output.files import cannot_write
from deepcva.parts import checks

EXTRAS = {"joblib": "joblib", "submitit": "slurm"}
OPEN_GROUPS = ("module", "data", "optimizer", "scheduler", "trainer")  # their targets take further arguments
LACKED = "the config lacks it. Begin your file with 'defaults: [config, _self_]'."


def _keys(node: object, prefix: str) -> list[str]:
    if not isinstance(node, dict):
        return [prefix]
    return [key for name, item in node.items() for key in _keys(item, f"{prefix}.{name}".lstrip("."))]


def _homes() -> dict[str, list[str]]:
    """Every key, with the group options that have it."""
    homes: dict[str, list[str]] = {
        key: [] for key in _keys(OmegaConf.to_container(OmegaConf.load(CONFIGS / "config.yaml")), "")
    }
    for path in sorted(CONFIGS.glob("*/*.yaml")):
        for group in {"counterparty": ["counterparty", "investor"], "hydra": []}.get(
            path.parent.name, [path.parent.name]
        ):
            homes.setdefault(group, [])
            prefix = "" if "@package _global_" in path.read_text() else group
            for key in _keys(OmegaConf.to_container(OmegaConf.load(path)), prefix):
                if key.startswith(f"{group}."):
                    homes.setdefault(key, []).append(f"{group}={path.stem}")
    return homes


def _unknown_key(key: str) -> str:
    homes = _homes()
    if homes.get(key):
        return f"{key}: this key needs {' or '.join(homes[key])}."
    if key in homes:
        return f"{key}: {LACKED}"
    group, _, name = key.partition(".")
    if group in OPEN_GROUPS:
        hint = checks.suggestion(name, [known.partition(".")[2] for known in homes if known.startswith(f"{group}.")])
        return f"{key}: the config has no such key.{hint} To pass a further argument, write +{key}=..."
    ending = [known for known in homes if known.endswith(f".{key}")]
    hint = f" Did you mean {' or '.join(ending)}?" if ending else checks.suggestion(key, list(homes))
    return f"{key}: there is no such key.{hint} See --help."


def _hydra(fault: HydraException) -> str:
    text = str(fault).strip()
    if isinstance(fault, MissingConfigException) and (missing := fault.missing_cfg_file):
        group, option = str(Path(missing).parent), Path(missing).name
        for word, extra in EXTRAS.items():
            if group == "hydra/launcher" and option.startswith(word):
                return f"launcher: its plugin is not installed. Install deepcva with the extra [{extra}]."
        if fault.options:
            hint = checks.suggestion(option, fault.options)
            return f"{group}: {option!r} is unknown.{hint} Choose from {', '.join(fault.options)}."
    if unknown := re.search(r"Could not override '(.+?)'", text):
        return _unknown_key(unknown[1])
    if ambiguous := re.search(r"Ambiguous value for argument '(.+?)=(.*)'", text):
        key, value = ambiguous.groups()
        if re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", value):
            return f"{key}: commas separate the values of a sweep. Write {value.replace(',', '')}, or add -m."
        return f"{key}: {value} is a sweep. For decimals use a point, for a list write '{key}=[{value}]', or add -m."
    if isinstance(fault, OverrideParseException):
        key, equals, value = fault.override.partition("=")
        if not equals:
            return f"{key}: arguments are KEY=VALUE, with no spaces. See --help."
        return (
            f"{key}: cannot parse {value!r}. Put text with unusual characters in two pairs of quotes: \"{key}='...'\"."
        )
    cause = (
        f": {str(fault.__cause__).splitlines()[0]}"
        if isinstance(fault, ConfigCompositionException) and fault.__cause__
        else ""
    )
    return text.split("\n\n")[0] + cause


def explain(fault: BaseException) -> str | None:
    """None for what is no fault of the input or the machine, and so deserves its traceback."""
    if isinstance(fault, InputError | RunError):
        return str(fault)
    if isinstance(fault, HydraException):
        return _hydra(fault)
    if isinstance(fault, OmegaConfBaseException):
        return f"{fault.full_key or 'config'}: {str(fault).splitlines()[0]}"
    if isinstance(fault, YAMLError):
        return f"A config file is not valid YAML: {fault}"
    if isinstance(fault, MemoryError):
        return "The machine ran out of memory. Give smaller files or, for a network, a lower solver.batch_size."
    if isinstance(fault, OSError) and fault.filename:
        return str(cannot_write(fault.filename, fault))
    return None
