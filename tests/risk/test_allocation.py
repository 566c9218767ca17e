"""The whole adjustment, given to trades under a threshold."""

import pytest

import deepcva


def test_a_threshold_is_shared_in_proportion_to_the_values():
    """We are owed 150 and owe 50. Only the threshold of 10 is exposed, and the derivatives by quantity are zero."""
    trades = [deepcva.Trade(id=str(amount), type="cash", quantity=amount, maturity=1) for amount in (150, -50)]
    result = deepcva.solve(
        market=deepcva.Lognormal(rate=0),
        claim=deepcva.Portfolio(trades=trades),
        counterparty=deepcva.Credit(hazard=0.1),
        collateral=deepcva.CSA(threshold=10, margin_period=0),
        closeout="risk_free",
        tolerance=0.05,
        risk=deepcva.Risk(paths=512),
    )
    cva = result.closeouts["risk_free"].cva.estimate
    assert [row["adjustment"] / cva for row in result.contributions] == pytest.approx([0, 0, 1], abs=1e-6)
    assert [row["allocated"] / cva for row in result.contributions] == pytest.approx([1.5, -0.5, 0], abs=1e-3)
