"""The credit curve file."""

from datetime import date

from deepcva.errors import InputError
from deepcva.problem.checks import Function
from deepcva.problem.credit import MAX_HAZARD, Curve
from deepcva.tables import dates
from deepcva.tables.columns import Columns
from deepcva.tables.sheets import File
from deepcva.tables.table import Habits

MAX_TENORS = 500


def read_curve(
    curve: File,
    *,
    recovery: float = 0.4,
    threshold: float | None = None,
    closeout: Function | None = None,
    rate: float = 0.03,
    day_count: str = "act/360",
    valuation_date: date | str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Curve:
    """From columns tenor and either hazard or spread, in any order of rows. `rate` discounts the CDS quotes."""
    habits, today = Habits(decimal, date_order, encoding), dates.valuation_date(valuation_date)
    table = Columns("curve", curve, habits, ("tenor", "hazard|spread"), limit=MAX_TENORS, today=today)
    quoted = "spread" in table.place
    if quoted and "hazard" in table.place:
        table.fault(table.header_row, "there are both hazards and spreads. Keep one of the two columns")
    points = {}
    seen: dict[object, int] = {}
    for record in table:
        tenor = record.years("tenor")
        value = record.rate("spread" if quoted else "hazard", 0, MAX_HAZARD, plausible=0.5 if quoted else 1)
        if tenor is not None and value is not None:
            record.first_use("tenor", round(tenor, 9), seen)
            points[tenor] = value
    table.finish()
    tenors, values = zip(*sorted(points.items()), strict=True)
    try:
        return Curve(
            tenors=tenors,
            hazards=() if quoted else values,
            spreads=values if quoted else (),
            recovery=recovery,
            threshold=threshold,
            closeout=closeout,
            rate=rate,
            day_count=day_count,
        )
    except InputError as fault:
        raise InputError(
            fault.key, f"{table.name}: {fault.message}" if fault.key == "curve" else fault.message
        ) from None
