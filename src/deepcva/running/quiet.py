"""Lightning without its notices."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

LIGHTNINGS_OWN_DEPRECATION = r"`isinstance\(treespec, LeafSpec\)` is deprecated"


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hides Lightning's notices and tips. Deprecations stay visible. Import it first, as that resets its loggers."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning, module=r"lightning\.")
        warnings.filterwarnings("ignore", message=LIGHTNINGS_OWN_DEPRECATION)
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
