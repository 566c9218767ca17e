"""Lightning without its notices."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

LIGHTNINGS_OWN_DEPRECATION = r"`isinstance\(treespec, LeafSpec\)` is deprecated"
# Callbacks and profilers speak only if the user has asked for them.
LEVELS = {
    "pytorch": logging.ERROR,
    "fabric": logging.ERROR,
    "pytorch.callbacks": logging.INFO,
    "pytorch.profilers": logging.INFO,
}


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's notices and tips. Deprecations stay visible. Import it first, as that resets its loggers."""
    wanted = {logging.getLogger(f"lightning.{name}"): level for name, level in LEVELS.items()}
    before = {logger: logger.level for logger in wanted}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning, module=r"lightning\.")
        warnings.filterwarnings("ignore", message=LIGHTNINGS_OWN_DEPRECATION)
        for logger, level in wanted.items():
            logger.setLevel(level)
        try:
            yield
        finally:
            for logger, level in before.items():
                logger.setLevel(level)
