"""Which jobs a sweep had. Its folder may hold earlier sweeps' jobs too, and a killed job returns nothing."""

import json
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from deepcva.output import files
from deepcva.sweeps import runs
from deepcva.sweeps.runs import Run


@dataclass(frozen=True)
class JobList:
    root: Path  # the sweep's folder
    token: str

    @property
    def _entries(self) -> Path:
        return self.root / f".jobs_{self.token}"

    def enter(self, number: int, folder: Path, refusal: str = "") -> None:
        """`refusal` is why the job could not have its folder."""
        self._entries.mkdir(parents=True, exist_ok=True)
        files.write(self._entries / f"{number:06}.json", json.dumps([str(folder), refusal]))

    def jobs(self) -> list[Run]:
        entries = [json.loads(path.read_text()) for path in sorted(self._entries.glob("*.json"))]
        return [
            Run(Path(folder).name, "failed", refusal) if refusal else runs.read(self.root, Path(folder))
            for folder, refusal in entries
        ]

    def remove(self) -> None:
        with suppress(OSError):
            shutil.rmtree(self._entries)
