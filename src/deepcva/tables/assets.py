"""The assets file."""

from deepcva.problem import checks
from deepcva.problem.claim import MAX_AMOUNT
from deepcva.problem.market import MAX_ASSETS, Lognormal
from deepcva.tables.columns import Columns
from deepcva.tables.matrix import correlated
from deepcva.tables.sheets import File
from deepcva.tables.table import Habits


def read_market(
    assets: File,
    *,
    rate: float = 0.03,
    correlation: float | File = 0.0,
    repair_correlation: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Lognormal:
    """From columns name, spot, vol and dividend. Each drift is `rate` less the dividend yield."""
    rate, habits = checks.number("market.rate", rate, -0.99, 0.99), Habits(decimal, None, encoding)
    table = Columns("market.assets", assets, habits, ("name", "spot", "vol", "dividend"), limit=MAX_ASSETS)
    rows = []
    seen: dict[object, int] = {}
    for record in table:
        if name := record.text("name"):
            record.first_use("name", name.casefold(), seen)
        spot, vol = record.amount("spot", 0, MAX_AMOUNT), record.rate("vol", 0, 5, plausible=2)
        if spot == 0:
            record.fault("spot is 0. Give a price above 0")
        dividend = record.rate("dividend", rate - 1, rate + 1, plausible=0.4)
        rows.append((name, spot, vol, rate - (dividend or 0)))
    table.finish()
    names, spots, vols, drifts = zip(*rows, strict=True)
    market = Lognormal(names=names, spot=spots, vol=vols, drift=drifts, rate=rate)
    return correlated(market, correlation, habits, repair=repair_correlation)
