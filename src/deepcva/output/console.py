"""Numbers as text."""

import math
from collections.abc import Sequence

from deepcva.result import Number, Result

CLOSEOUTS = {"risk_free": "risk-free"}
INTERVALS = {
    "bounds": "± is a 95% interval for sampling, network and time-step error.",
    "estimate": "± is an estimate of the 95% interval: it does not rest on bounds.",
    "trials": "± is a 95% interval from the trials alone: it leaves out any bias of Euler steps or training.",
}


def label(closeout: str) -> str:
    return CLOSEOUTS.get(closeout, closeout)


def with_error(value: float, error: float) -> str:
    """As many digits as two of the error justify."""
    if error == 0:
        return f"{value:,.10g}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    if decimals > 10 and abs(value) < 1e-4:
        return f"{value:.3e} ± {error:.1e}"
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}"


def show(number: Number) -> str:
    return with_error(number.estimate, max(number.high - number.estimate, number.estimate - number.low))


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def rows(result: Result) -> list[list[str]]:
    """The closeouts side by side. DVA appears where there is any."""
    valuations = result.closeouts.values()
    quantities = {"Value": "value", "CVA": "cva"}
    if any(valuation.dva.high != 0 for valuation in valuations):
        quantities |= {"DVA": "dva", "CVA − DVA": "adjustment"}
    return [
        ["Closeout", *map(label, result.closeouts)],
        ["Risk-free value U", *[show(result.risk_free_value)] * len(valuations)],
        *([title, *(show(getattr(v, name)) for v in valuations)] for title, name in quantities.items()),
    ]


def notes(result: Result) -> list[str]:
    found = []
    gap = result.understatement
    if gap is not None and gap.high != gap.low:
        whole, bilateral = result.closeouts["replacement"].adjustment, result.closeouts["replacement"].dva.high != 0
        verb = "understates" if gap.estimate >= 0 else "overstates"
        text = f"Risk-free closeout {verb} {'CVA − DVA' if bilateral else 'the CVA'} by "
        text += with_error(abs(gap.estimate), gap.half_width)
        if whole.low * whole.high > 0:
            share, error = relative(gap, whole)
            text += f", or ({with_error(100 * abs(share), 100 * error)})%"
        found.append(text + ".")
    return [*found, INTERVALS[next(iter(result.closeouts.values())).interval]]


def relative(part: Number, whole: Number) -> tuple[float, float]:
    """A ratio and its half-width, taking the two errors to add."""
    share = part.estimate / whole.estimate
    return share, (part.half_width + abs(share) * whole.half_width) / abs(whole.estimate)


def table(result: Result) -> str:
    return "\n".join([aligned(rows(result)), "", *notes(result)])
