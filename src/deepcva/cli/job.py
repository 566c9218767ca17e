"""What Hydra runs: one run, alone or as a job of a sweep."""

import gc
import os
import sys
import traceback
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.utils import to_absolute_path
from omegaconf import DictConfig

from deepcva.cli import process, stored
from deepcva.cli.build import Job, build
from deepcva.cli.messages import explain
from deepcva.errors import InputError, RunError
from deepcva.output import files, inputs
from deepcva.output.console import show
from deepcva.output.folder import CHECKPOINT, FAILURE, RESULT
from deepcva.problem import description, memory
from deepcva.result import Result, from_dict

NOT_CONVERGED = 3


def is_leader() -> bool:
    """The other processes of a distributed run repeat the command line, and must not repeat its output."""
    return os.environ.get("LOCAL_RANK", "0") == "0"


def _prepare(config: DictConfig) -> Job:
    process.tune()
    hydra = HydraConfig.get()
    if hydra.runtime.cwd not in sys.path:  # for the user's own modules
        sys.path.append(hydra.runtime.cwd)
    if hydra.job.chdir:
        stored.anchor_files(config)
    job = build(config)
    if job.settings.hardware.accelerator == "cpu" or not Path("/dev/nvidiactl").exists():
        memory.check(job.problem, job.settings, memory.available())
    return job


def _run(job: Job, config: DictConfig, folder: Path, resume: Path | None, number: int = 0) -> Result:
    first = "deepcva.run" not in sys.modules
    gc.disable()  # the collector would walk the millions of objects that these imports make, again and again
    from deepcva.run import run  # torch and Lightning take seconds to import, so the input is checked first

    if first:
        gc.freeze()
    gc.enable()
    return run(
        job.problem,
        job.settings,
        folder,
        resume=resume,
        progress=True,
        job=number,
        cautions=job.cautions,
        on_start=lambda: stored.save(folder, config),
    )


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def shown(folder: Path) -> str:
    return str(folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder)


def single(config: DictConfig, *, own_config: bool) -> int:
    """Returns the exit code. With `own_config`, the user's file states the whole problem, also when resuming."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    resume = None if config.get("resume") is None else Path(to_absolute_path(str(config.resume)))
    if resume is not None and not own_config:
        config = stored.resumed(resume, config, hydra.overrides.task)
    job = _prepare(config)
    if is_leader():
        _warn(job.cautions)
    if config.dry_run:
        print(inputs.as_text(job.problem))
        return 0
    result = _run(job, config, folder, resume)
    if not is_leader():
        return 0
    print(f"{result}\n{result.seconds:.1f} s on {result.run['device']}. Files: {shown(folder)}", flush=True)
    _warn([warning for warning in result.warnings if warning not in job.cautions])
    return 0 if result.converged else NOT_CONVERGED


def _finished(folder: Path, identity: dict[str, str]) -> Result | None:
    try:
        result = from_dict(files.read_json(folder / RESULT))
    except RunError:  # there is none, or a damaged one, which the new run sets aside
        return None
    changed = description.differences(result.run["identity"], identity, ignoring=description.INCIDENTAL)
    return result if result.converged and not changed else None


def _can_resume(folder: Path, identity: dict[str, str]) -> bool:
    """A finished job that is wanted with another tolerance starts again, to give what a fresh sweep would."""
    if not (folder / CHECKPOINT).exists():
        return False
    from deepcva.output import checkpoint

    try:
        return not description.differences(checkpoint.load(folder)["identity"], identity, description.INCIDENTAL)
    except RunError:
        return False


def in_sweep(config: DictConfig) -> Path:
    """Returns the job's folder. A failure is written there and not raised, since that would end the sweep."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    try:
        job = _prepare(config)
        if job.settings.hardware.devices > 1:
            raise InputError("trainer.devices", "the jobs of a sweep take one device each. Use launcher=joblib.")
        if config.dry_run:
            print(f"{folder.name}\n{inputs.as_text(job.problem)}\n")
            return folder
        identity = description.identity(description.describe(job.problem), description.describe(job.settings))
        result = _finished(folder, identity)
        if result is None:
            result = _run(job, config, folder, folder if _can_resume(folder, identity) else None, hydra.job.num)
            outcome = f"{result.seconds:.1f} s"
        else:
            (folder / FAILURE).unlink(missing_ok=True)
            outcome = "finished earlier, skipped"
        print(f"{folder.name}: CVA {show(next(iter(result.closeouts.values())).cva)}, {outcome}", flush=True)
    except Exception as fault:
        cause = explain(fault)
        print(f"{folder.name}: failed", flush=True)
        details = {"cause": cause or repr(fault), "traceback": None if cause else traceback.format_exc()}
        files.write_json(folder / FAILURE, details)
    return folder
