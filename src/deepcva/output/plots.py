"""A run's plots. Figures are made without pyplot, so no global state or display is involved."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from deepcva.problem.closeout import U
from deepcva.result import Result
from deepcva.text import label
from deepcva.valuation import Z95

LARGEST = 12


def canvas(columns: int = 1, height: float = 3.4, left: float = 0.1) -> tuple[Figure, Any]:
    """Margins are fixed, because automatic layout draws everything twice."""
    figure = Figure(figsize=(9, height), dpi=100)
    margins = {"left": left, "right": 0.98, "bottom": 0.55 / height, "top": 1 - 0.35 / height, "wspace": 0.3}
    axes = figure.subplots(1, columns, gridspec_kw=margins)
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
    return figure, axes


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks is still in the tables
        figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def _exposure(result: Result) -> Figure:
    figure, axes = canvas()
    profile = {name: np.array(values) for name, values in result.exposure.items()}
    for name, side, text in [
        ("PFE", 1, f"PFE ({result.run['quantile'] * 100:g}%)"),
        ("EPE", 1, "EPE"),
        ("ENE", -1, "−ENE"),
    ]:
        value, error = side * profile[name], profile[f"{name}Error"]
        axes.plot(profile["Time"], value, label=text)
        axes.fill_between(profile["Time"], value - error, value + error, alpha=0.2)
    axes.set(title="Exposure, undiscounted and before collateral", xlabel="years")
    axes.legend(frameon=False)
    return figure


def _convergence(result: Result) -> Figure:
    figure, (left, right) = canvas(2)
    history = [row for row in result.history if row["trial"] == 0]
    left.semilogy([row["step"] for row in history], [max(row["loss"], 1e-16) for row in history], color="0.3")
    left.set(title="Training loss, scaled", xlabel="iteration")
    for i, (name, valuation) in enumerate(result.closeouts.items()):
        rows = [row for row in history if name in row["y0"]]
        learned = [row["y0"][U.name] - row["y0"][name] for row in rows]
        right.plot([row["step"] for row in rows], learned, color=f"C{i}", label=label(name))
        right.axhspan(valuation.adjustment.low, valuation.adjustment.high, color=f"C{i}", alpha=0.2)
        right.axhline(valuation.adjustment.estimate, color=f"C{i}", linestyle="--", linewidth=0.8)
    right.set(title="Adjustment from y0, and the result (dashed)", xlabel="iteration")
    right.legend(frameon=False)
    return figure


def largest(result: Result, count: int) -> list[dict[str, Any]]:
    rows = [row for row in result.sensitivities if row["closeout"] == next(iter(result.closeouts))]
    return sorted(rows, key=lambda row: -abs(row["impact"]))[:count]


def _sensitivities(result: Result) -> Figure:
    rows = largest(result, LARGEST)[::-1]
    figure, axes = canvas(height=1.3 + 0.22 * len(rows), left=0.27)
    colours = [{"delta": "C0", "vega": "C1"}.get(row["kind"], "C2") for row in rows]
    errors = [Z95 * row["stderr"] * row["shift"] for row in rows]
    axes.barh(range(len(rows)), [row["impact"] for row in rows], xerr=errors, color=colours)
    axes.set_yticks(range(len(rows)), [f"{row['kind']} {row['factor']}"[:32] for row in rows], parse_math=False)
    axes.set_title(f"Largest sensitivities, {label(rows[0]['closeout'])} closeout")
    axes.set_xlabel("change of the adjustment for +1% of spot, +1 point of vol or +1 bp")
    return figure


def draw(result: Result) -> dict[str, bytes]:
    plots = {
        "exposure": (_exposure, result.exposure),
        "sensitivities": (_sensitivities, result.sensitivities),
        "convergence": (_convergence, result.history),
    }
    return {name: png(plot(result)) for name, (plot, data) in plots.items() if data}
