import numpy as np
import pytest
import QuantLib as ql

import deepcva as dc
from deepcva.market.cds import time_in_buckets

TENORS = [1, 2, 3, 5, 7, 10]


def quantlib_survival(spreads, recovery, rate):
    """Under 30/360 from the 15th every quarter is 0.25, as ours are. ACT/360 then scales the premium by 365/360."""
    today, years = ql.Date(15, 1, 2027), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, years))
    schedule = (0, ql.NullCalendar(), ql.Quarterly, ql.Unadjusted, ql.DateGeneration.Forward, years)
    helpers = [
        ql.SpreadCdsHelper(
            s * 365 / 360, ql.Period(t, ql.Years), *schedule, recovery, discount, True, True, ql.Date(), years, False
        )
        for t, s in zip(TENORS, spreads, strict=True)
    ]
    curve = ql.PiecewiseFlatHazardRate(today, helpers, years)
    return np.array([curve.survivalProbability(float(t), True) for t in TENORS])


@pytest.mark.parametrize(
    ("basis_points", "recovery", "rate"),
    [
        ([40, 55, 70, 100, 120, 135], 0.4, 0.03),
        ([300] * 6, 0.25, -0.01),
        ([3000, 2600, 2300, 1950, 1800, 1700], 0.3, 0.05),
        ([1000, 1100, 1200, 1300, 1330, 1350], 0.4, 0.02),
    ],
)
def test_bootstrap_agrees_with_quantlib(basis_points, recovery, rate):
    """QuantLib puts each default at the middle of its quarter, which costs it about a part in a thousand."""
    spreads = [bp / 1e4 for bp in basis_points]
    curve = dc.Curve(tenors=TENORS, spreads=spreads, recovery=recovery, rate=rate)
    ours = time_in_buckets(TENORS, np.array(TENORS, dtype=float)) @ curve.intensities
    assert ours == pytest.approx(-np.log(quantlib_survival(spreads, recovery, rate)), rel=3e-3)


def test_the_credit_triangle_is_exact_at_a_zero_rate():
    curve = dc.Curve(tenors=[0.6, 5], spreads=[0.12, 0.12], recovery=0.4, rate=0, day_count="act/365")
    assert curve.intensities == pytest.approx([0.2, 0.2], rel=1e-10)


def test_a_negative_hazard_is_refused_by_tenor():
    with pytest.raises(dc.InputError, match="100 bp at tenor 3 implies a negative hazard"):
        dc.Curve(tenors=[1, 3], spreads=[0.05, 0.01])
