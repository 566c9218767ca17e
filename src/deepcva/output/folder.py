"""A run's folder."""

from itertools import count
from pathlib import Path

from deepcva.output.files import cannot_write

RESULT, PROBLEM, CHECKPOINT = "result.json", "problem.json", "checkpoint.ckpt"
CONFIG, FAILURE = "config.yaml", "failure.json"
SWEEP = ".sweep"  # holds the token of the last sweep that had this folder among its jobs
EXPOSURE, SENSITIVITIES, REPORT = "exposure.csv", "sensitivities.csv", "report.html"
REPLACED = "replaced"
FINISHED = (RESULT, EXPOSURE, SENSITIVITIES, REPORT)
EVERYTHING = (*FINISHED, PROBLEM, CHECKPOINT, CONFIG, "events.out.tfevents.*")


def set_aside(folder: Path, patterns: tuple[str, ...]) -> None:
    """Make the folder, and move an earlier run's files to replaced/N: they are neither lost nor taken for ours."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / FAILURE).unlink(missing_ok=True)
        earlier = [path for pattern in patterns for path in folder.glob(pattern)]
        if earlier:
            target = next(path for n in count(1) if not (path := folder / REPLACED / str(n)).exists())
            target.mkdir(parents=True)
            for path in earlier:
                path.rename(target / path.name)
    except OSError as fault:
        raise cannot_write(folder, fault) from None
