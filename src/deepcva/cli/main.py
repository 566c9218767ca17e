"""The entry point. It drives Hydra's own object, because `hydra.main` returns neither a run's result nor its errors."""

import re
import shlex
import signal
import sys
from argparse import Namespace
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

import hydra.version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigSource
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from deepcva.cli import CONFIGS, job, names
from deepcva.cli.messages import explain
from deepcva.errors import InputError, Interrupted
from deepcva.output.folder import CHECKPOINT

FAILED, BAD_INPUT = 1, 2


def main() -> NoReturn:
    def interrupt(number: int, frame: object) -> NoReturn:
        raise Interrupted(number)

    signal.signal(signal.SIGTERM, interrupt)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        sys.exit(_dispatch(sys.argv[1:]))
    except KeyboardInterrupt as stop:
        sys.exit(128 + getattr(stop, "signal", signal.SIGINT) if job.is_leader() else 0)
    except Exception as fault:
        if (message := explain(fault)) is None:
            raise
        print("\n".join(f"Error: {line}" for line in message.splitlines()), file=sys.stderr)
        failed = isinstance(fault, RuntimeError | OSError) and not isinstance(fault, HydraException)
        sys.exit(FAILED if failed else BAD_INPUT)


def _command() -> list[str]:
    program = Path(sys.argv[0])
    return [job.shown(Path(sys.executable)), sys.argv[0]] if program.suffix == ".py" else [program.name]


def _hydra(args: Namespace) -> Hydra:
    hydra.version.setbase("1.3")
    read_header = ConfigSource._get_header_dict  # which would miss "# @package" behind a byte-order mark
    ConfigSource._get_header_dict = staticmethod(lambda config_text: read_header(config_text.lstrip("\ufeff")))  # type: ignore[method-assign]
    own = [Path(folder).resolve() for folder in (args.config_path, args.config_dir) if folder]
    for folder in own:
        if not folder.is_dir():
            raise InputError("--config-path", f"{folder} is no folder. Give the one that holds the YAML file.")
    first, *others = [*own[:1], CONFIGS, *own[1:]] if args.config_path else [CONFIGS, *own]
    search = create_config_search_path(str(first))
    for folder in others:
        search.prepend("deepcva", str(folder), SearchPathQuery(provider="schema"))
    return Hydra.create_main_hydra2(task_name="deepcva", config_search_path=search)


def _dispatch(argv: list[str]) -> int:
    if {"-h", "--help"} & set(argv):
        command = "python train.py" if sys.argv[0].endswith(".py") else "deepcva"
        print(Path(__file__).with_name("help.txt").read_text().format(command=command), end="")
        return 0
    if "--version" in argv:
        print(f"deepcva {version('deepcva')}")
        return 0
    parser = get_args_parser()
    args, unknown = parser.parse_known_intermixed_args(argv)
    if unknown or args.shell_completion or args.experimental_rerun:
        raise InputError(unknown[0] if unknown else "flag", "there is no such flag. Write KEY=VALUE, and see --help.")
    swept = {o.key_or_group for o in OverridesParser.create().parse_overrides(args.overrides) if o.is_sweep_override()}
    names.register(swept)
    engine, name = _hydra(args), args.config_name or "config"
    if args.hydra_help:
        engine.hydra_help(name, parser, args)
    elif args.cfg:
        engine.show_cfg(name, args.overrides, args.cfg, args.package, args.resolve)
    elif args.info:
        engine.show_info(args.info, name, args.overrides)
    else:
        config = engine.compose_config(name, args.overrides, RunMode.MULTIRUN, validate_sweep_overrides=False)
        if args.multirun or config.hydra.mode == RunMode.MULTIRUN:
            names.register(swept | set(OmegaConf.select(config, "hydra.sweeper.params") or ()))
            return _sweep(engine, name, args.overrides, config)
        return _single(engine, name, args, config)
    return 0


def _single(engine: Hydra, name: str, args: Namespace, config: DictConfig) -> int:
    if config.hydra.runtime.choices["hydra/launcher"] != "basic":
        raise InputError("launcher", "it runs the jobs of a sweep. Add -m, or leave the launcher out.")
    folder = Path(str(config.hydra.run.dir)).absolute()
    made = [path for path in (folder, *folder.parents) if not path.exists()]

    def task(config: DictConfig) -> int | Exception:
        try:
            return job.single(config, own_config=bool(args.config_name or args.config_path))
        except Exception as fault:  # Hydra would put a line of its own before the message
            return fault

    try:
        outcome = engine.run(name, task, args.overrides).return_value
        if isinstance(outcome, Exception):
            raise outcome
        return outcome
    except KeyboardInterrupt:
        if job.is_leader():
            again = shlex.join([*_command(), _override("resume", folder)])
            saved = (folder / CHECKPOINT).exists()
            print(f"Stopped. To go on: {again}" if saved else "Stopped before training began.", file=sys.stderr)
        raise
    finally:
        with suppress(OSError):  # a dry or refused run leaves no empty folder
            for path in made[:1] if folder.parent.name == "outputs" else made:
                path.rmdir()


def _override(key: str, folder: Path) -> str:
    text = job.shown(folder)
    plain = text.isascii() and all(character.isalnum() or character in "/_-." for character in text)
    return f"{key}={text}" if plain else f'{key}="{text}"'


def _sweep(engine: Hydra, name: str, overrides: list[str], config: DictConfig) -> int:
    keys = set(map(names.override_key, overrides))
    if "resume" in keys or "hydra.run.dir" in keys:
        key = "resume" if "resume" in keys else "hydra.run.dir"
        raise InputError(key, "it is for single runs. A sweep goes into, and resumes from, hydra.sweep.dir=FOLDER.")
    if any(re.match(r"experiment=(.*,(table|figure)\d|(table|figure)\d,)", override) for override in overrides):
        raise InputError("experiment", "each of the paper's experiments is a sweep of its own. Give one at a time.")
    if OmegaConf.select(config, "trainer.devices", default=1) != 1:
        raise InputError("trainer.devices", "the jobs of a sweep take one device each. Use launcher=joblib.")
    folder = Path(str(config.hydra.sweep.dir)).absolute()
    try:
        batches: Any = engine.multirun(name, job.in_sweep, ["hydra.mode=MULTIRUN", *overrides])
    except KeyboardInterrupt:
        rest = [arg for arg in sys.argv[1:] if names.override_key(arg) != "hydra.sweep.dir"]
        again = shlex.join([*_command(), *rest, _override("hydra.sweep.dir", folder)])
        print(f"Stopped. To go on: {again}", file=sys.stderr)
        raise
    from deepcva.sweeps import experiments, runs, summary  # which import matplotlib

    own = [runs.read(folder, entry.return_value) for batch in batches for entry in batch]
    if config.dry_run:
        print("\n".join(summary.troubles([run for run in own if run.status == "failed"])), end="")
        return FAILED * any(run.status == "failed" for run in own)
    print(f"\n{summary.write(folder)}")
    if (experiment := config.hydra.runtime.choices.get("experiment")) in experiments.ITEMS:
        print(f"\n{experiments.write(experiment, folder, own)}")
    print(f"\nFiles: {job.shown(folder)}")
    return 0 if all(run.status == "converged" for run in own) else FAILED
