"""The command line: Hydra composes the config, and this turns it into a run."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parents[1] / "configs"  # or a checkout
