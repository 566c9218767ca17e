"""The table of a result's main figures, and the sentences under it."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from deepcva.text import label, when, with_error
from deepcva.valuation import ZERO, Incremental, Number, Valuation, relative, show

INTERVALS = {
    "bounds": "± is a 95% interval for sampling, network and time-step error.",
    "estimate": "± is an estimate of the 95% interval: it does not rest on bounds.",
    "trials": "± is a 95% interval from the trials alone: it leaves out any bias of Euler steps or training.",
}
SIGNS = {"dva": "−", "fva": "+"}


def parts(valuations: Iterable[Valuation]) -> list[str]:
    """The CVA, and the DVA and FVA where there is any."""
    present = {name for valuation in valuations for name in SIGNS if getattr(valuation, name) != ZERO}
    return ["cva", *(name for name in SIGNS if name in present)]


def adjustment_name(valuations: Iterable[Valuation]) -> str:
    return " ".join(["CVA", *(f"{SIGNS[name]} {name.upper()}" for name in parts(valuations)[1:])])


def rows(
    u: Number,
    closeouts: Mapping[str, Valuation],
    incremental: Mapping[str, Incremental],
    show: Callable[[Number], str] = show,
) -> list[list[str]]:
    """The closeouts side by side."""
    valuations = list(closeouts.values())
    quantities = {"Value": "value"} | {name.upper(): name for name in parts(valuations)}
    quantities.setdefault(adjustment_name(valuations), "adjustment")
    added = {"Without the new trades": "before", "Added by the new trades": "difference"} if incremental else {}
    return [
        ["Closeout", *map(label, closeouts)],
        ["Default-free value U", *[show(u)] * len(valuations)],
        *([title, *(show(getattr(v, name)) for v in valuations)] for title, name in quantities.items()),
        *([title, *(show(getattr(i, name)) for i in incremental.values())] for title, name in added.items()),
    ]


def by_name(title: str, subtotals: Mapping[str, Any], show: Callable[[Number], str] = show) -> list[list[str]]:
    """A row for each netting set or counterparty, with each closeout's adjustment."""
    valuations = [valuation for own in subtotals.values() for valuation in own.closeouts.values()]
    names, what = list(max((own.closeouts for own in subtotals.values()), key=len)), adjustment_name(valuations)
    has_pfe = any(own.peak_pfe for own in subtotals.values())
    table = [[title, "Default-free value", *(f"{what}, {label(name)}" for name in names), *["Peak PFE"] * has_pfe]]
    for name, own in subtotals.items():
        adjustments = (own.closeouts[closeout].adjustment if own.closeouts else None for closeout in names)
        cells = [show(n) if n else "" for n in (own.risk_free_value, *adjustments, *[own.peak_pfe] * has_pfe)]
        table.append([name + (" (failed)" if own.error else "" if own.converged else " (not converged)"), *cells])
    return table


def notes(
    closeouts: Mapping[str, Valuation],
    understatement: Number | None,
    amount: Callable[[float, float], str] = with_error,
) -> list[str]:
    interval = INTERVALS[next(iter(closeouts.values())).interval]
    if understatement is None or understatement.high == understatement.low:
        return [interval]
    whole, name = closeouts["replacement"].adjustment, adjustment_name(closeouts.values())
    text = f"Under replacement closeout, {'the CVA' if name == 'CVA' else name} is "
    text += amount(abs(understatement.estimate), understatement.half_width)
    text += f" {'higher' if understatement.estimate >= 0 else 'lower'} than under risk-free closeout"
    if whole.low * whole.high > 0:
        share, error = relative(understatement, whole)
        text += f", by ({with_error(100 * abs(share), 100 * error)})% of the former"
    return [text + ".", interval]


def peak_time(valuation_date: str | None, years: float | None) -> str:
    """It follows the peak PFE in a sentence. Formats before 4 do not have it."""
    return "" if years is None else f" {'on' if valuation_date else 'in'} {when(valuation_date, years)}"


def method(run: Mapping[str, Any]) -> list[str]:
    """A book that needed no network says so."""
    is_untrained = run.get("trained") is False and (run["solver"], run["claim"]) == ("default", "portfolio")
    return ["No network was trained in this run."] if is_untrained else []
