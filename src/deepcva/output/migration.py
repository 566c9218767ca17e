"""Checkpoints of earlier formats, in today's."""

from typing import Any

from deepcva.result import FORMAT


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    if state["format"] == 1:
        state = state | {"trials": [_from_format_1(trial) if "tally" in trial else trial for trial in state["trials"]]}
    return state | {"format": FORMAT}


def _from_format_1(trial: dict[str, Any]) -> dict[str, Any]:
    """A trial of the default solver. The paper's solver stores what it always has.

    Format 1 made every payment date a node, took each antithetic pair as one sample, and did not deflate values.
    """
    tally, model = trial["tally"], dict(trial["model"])
    model["baseline"] = model["baseline"] / model.pop("growth")
    moments = {name: tally[name] for name in ("keys", "mean", "squares")}
    moments |= {"size": 2, "count": tally["pairs"], "draws": tally["chunks"]}
    return {"plan": trial["plan"] | {"every_date": True}, "round": trial["round"], "moments": moments, "model": model}
