"""The command line's words: Hydra's flags, and overrides in any order among them."""

import os
import re
import shlex
import subprocess
import sys
from argparse import ArgumentParser
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString

from deepcva.cli import CONFIGS
from deepcva.errors import InputError

KEYWORDS = ("null", "true", "false", "inf", "nan")
SWITCHES = (("--run", "-r"), ("--resolve",), ("--hydra-help",), ("--shell-completion", "-sc"))


@dataclass(frozen=True)
class Arguments:
    overrides: list[str]
    multirun: bool
    config_name: str | None
    config_path: Path | None
    config_dir: Path | None
    queries: list[str]  # flags with which Hydra prints something instead of running, as it takes them

    @property
    def own_folders(self) -> tuple[Path, ...]:
        return tuple(folder for folder in (self.config_path, self.config_dir) if folder)

    @property
    def search_path(self) -> list[Path]:
        return [folder for folder in (self.config_path, CONFIGS, self.config_dir) if folder]

    @property
    def swept(self) -> dict[str, str]:
        """The overrides that have several values, by key."""
        parsed = zip(OverridesParser.create().parse_overrides(self.overrides), self.overrides, strict=True)
        return {override.key_or_group: text for override, text in parsed if override.is_sweep_override()}


def _folder(flag: str, given: str | None) -> Path | None:
    if given is not None and not Path(given).is_dir():
        raise InputError(flag, f"{Path(given).resolve()} is no folder. Give the one that holds the YAML file.")
    return None if given is None else Path(given).resolve()


def parse(words: list[str]) -> Arguments:
    parser = ArgumentParser(add_help=False)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--multirun", "-m", action="store_true")
    for spellings in SWITCHES:
        parser.add_argument(*spellings, action="store_true")
    for spellings in (("--config-path", "-cp"), ("--config-name", "-cn"), ("--config-dir", "-cd")):
        parser.add_argument(*spellings)
    parser.add_argument("--cfg", "-c", choices=["job", "hydra", "all"])
    parser.add_argument("--package", "-p")
    parser.add_argument("--info", "-i", nargs="?", const="all")
    found, unknown = parser.parse_known_intermixed_args(words)
    if unknown:
        raise InputError(unknown[0], "there is no such flag. Write KEY=VALUE, and see --help.")
    queries = [f"--{name}={getattr(found, name)}" for name in ("cfg", "info") if getattr(found, name)]
    if found.cfg:
        queries += ["--resolve"] * found.resolve + [f"--package={found.package}"] * bool(found.package)
    queries += ["--hydra-help"] * found.hydra_help + ["--shell-completion"] * found.shell_completion
    folders = _folder("--config-path", found.config_path), _folder("--config-dir", found.config_dir)
    return Arguments(found.overrides, found.multirun, found.config_name, *folders, queries)


def hyperparameters(overrides: Iterable[str]) -> dict[str, Any]:
    """Return the keys that these overrides set, each with a number or a text, as TensorBoard's table takes them."""
    values = {}
    for override in OverridesParser.create().parse_overrides(list(overrides)):
        if override.key_or_group != "resume":
            value = override.value()
            if not isinstance(value, int | float):
                text = value if isinstance(value, str) else override.get_value_element_as_str()
                value = text.encode(errors="replace").decode()  # a file's name need not be UTF-8
            values[override.key_or_group] = value
    return values


def quoted(text: str) -> str:
    """Any text as the value of an override."""
    if re.fullmatch(r"[A-Za-z/][\w/.-]*", text, re.ASCII) and text.lower() not in KEYWORDS:
        return text
    return QuotedString(text.replace("${", r"\${"), Quote.single).with_quotes()


def shown(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def command_line(words: list[str], *, windows: bool = os.name == "nt") -> str:
    """This program with these words, to be pasted into the user's shell."""
    program = Path(sys.argv[0])
    start = [shown(Path(sys.executable)), sys.argv[0]] if program.suffix == ".py" else [program.name]
    if not windows:
        return shlex.join([*start, *words])
    # cmd knows only double quotes, and PowerShell needs them around commas and brackets too.
    special = set(",;'[]{}()&|<>^$")
    parts = [subprocess.list2cmdline([word]) for word in (*start, *words)]
    return " ".join(f'"{part}"' if special & set(part) and not part.startswith('"') else part for part in parts)
