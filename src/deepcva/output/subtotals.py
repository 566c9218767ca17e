"""The report's section for each netting set of a run over many."""

from dataclasses import dataclass

from deepcva import headline
from deepcva.amounts import Amounts
from deepcva.problem.bank import Bank
from deepcva.result import Result, Subtotal
from deepcva.text import when

WIDTH, HEIGHT = 400, 100  # of a sketch, which is drawn as SVG because hundreds of pictures would be too heavy


@dataclass(frozen=True)
class SetSection:
    name: str
    summary: str
    terms: str
    own: Subtotal
    table: list[list[str]]
    lines: dict[str, str]  # the points of the PFE and of the EPE
    caption: str


def _sketch(own: Subtotal, money: Amounts, valuation_date: str | None) -> tuple[dict[str, str], str]:
    profiles = {name: own.exposure.get(f"Collateralised{name}", []) for name in ("PFE", "EPE")}
    highest = max([0, *profiles["PFE"], *profiles["EPE"]])
    if not highest:
        return {}, ""
    last = max(i for i, epe in enumerate(profiles["EPE"]) if epe or not i)
    times = own.exposure["Time"][: last + 2]
    lines = {
        name: " ".join(
            f"{WIDTH * t / times[-1]:.0f},{HEIGHT * (1 - y / highest):.0f}" for t, y in zip(times, values, strict=False)
        )
        for name, values in profiles.items()
    }
    end = when(valuation_date, times[-1])
    return lines, f"PFE (blue) and EPE (orange) after any collateral, until {end}. The top is {money.plain(highest)}."


def _peaks(own: Subtotal, money: Amounts, valuation_date: str | None) -> str:
    if own.peak_pfe is None or own.effective_epe is None:
        return ""
    pfe, epe = money.number(own.peak_pfe), money.number(own.effective_epe)
    return f"The peak PFE is {pfe}{headline.peak_time(valuation_date, own.peak_pfe_time)}, and the effective EPE {epe}."


def sections(bank: Bank, result: Result, money: Amounts) -> list[SetSection]:
    found, terms = [], {own.name: own.terms for own in bank.sets}
    for name, own in headline.largest_first(result.netting_sets):
        cva = "".join(f": CVA {money.number(first.cva)}" for first in list(own.closeouts.values())[:1])
        summary = f"with {own.counterparty}{cva}{headline.status(own)}"
        table = own.risk_free_value and headline.rows(own.risk_free_value, own.closeouts, own.incremental, money.number)
        lines, caption = _sketch(own, money, result.run["valuation_date"])
        caption += f" {_peaks(own, money, result.run['valuation_date'])}"
        found.append(SetSection(name, summary, terms[name], own, table or [], lines, caption))
    return found
