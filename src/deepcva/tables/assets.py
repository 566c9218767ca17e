"""The assets file."""

from collections.abc import Mapping, Sequence

from deepcva.problem import checks
from deepcva.problem.claim import MAX_AMOUNT
from deepcva.problem.market import MAX_ASSETS, Lognormal
from deepcva.problem.origin import Origin
from deepcva.tables import guards, headers
from deepcva.tables.columns import Columns
from deepcva.tables.matrix import correlated
from deepcva.tables.options import FileOptions
from deepcva.tables.record import Plausible
from deepcva.tables.sheets import File

VOL = Plausible(least=0.02, usual=1.5, most=2)
DIVIDEND = Plausible(least=0.001, usual=0.15, most=0.4)


def read_market(
    assets: File,
    *,
    rate: float = 0.03,
    correlation: float | File = 0.0,
    repair_correlation: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: Sequence[str] | None = None,
) -> Lognormal:
    """From columns name, spot, vol and dividend. Each drift is `rate` less the dividend yield."""
    rate = checks.number("market.rate", rate, -0.99, 0.99)
    options = FileOptions(decimal, None, encoding, columns, ignore)
    table = Columns("market.assets", assets, options, headers.ASSETS, ("name", "spot", "vol"), limit=MAX_ASSETS)
    currency = guards.one_currency(table)
    _refuse_unread_dividends(table)
    rows = []
    seen: dict[object, int] = {}
    for record in table:
        if name := record.text("name"):
            record.first_use("name", name.casefold(), seen)
        spot, vol = record.amount("spot", 0, MAX_AMOUNT), record.rate("vol", 0, 5, VOL)
        if spot == 0:
            record.fault("spot is 0. Give a price above 0")
        dividend = record.rate("dividend", rate - 1, rate + 1, DIVIDEND) if record.has("dividend") else 0
        rows.append((name, spot, vol, rate - (dividend or 0)))
    table.finish()
    names, spots, vols, drifts = zip(*rows, strict=True)
    origin = Origin((table.source,), currency=currency)
    market = Lognormal(names=names, spot=spots, vol=vols, drift=drifts, rate=rate, origin=origin)
    return correlated(market, correlation, options, repair=repair_correlation)


def _refuse_unread_dividends(table: Columns) -> None:
    for i in table.unused if "dividend" not in table.place else ():
        if guards.header_has(table, i, {"dividend", "div", "divs", "dvd", "dps", "yield", "yld"}):
            fix = f"If it holds yields, map it to dividend with files.columns. {guards.ignore_hint(table, i)}"
            table.fault(table.header_row, f"{table.title(i)} is not read as a dividend yield. {fix}")
