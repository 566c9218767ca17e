"""How a market's curves and models follow from what was quoted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from deepcva.parts.part import Section


@dataclass(frozen=True)
class Quoted:
    """Quotes of one kind. They are risk factors, and no part of what is solved."""

    kind: str
    names: Sequence[str]
    shifts: np.ndarray  # the size of move that is reported for each
    jacobian: Callable[[], Mapping[object, np.ndarray]]  # for each curve or model, its zeros or vols by these quotes
    section: Section
