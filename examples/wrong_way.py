"""A forward on ten assets, where either party can default and the counterparty weakens as we gain."""

import deepcva

result = deepcva.solve(
    market=deepcva.Lognormal(d=10, spot=100, drift=0.03, vol=0.25, rate=0.03, correlation=0.5),
    claim=deepcva.Option(type="forward", strike=100, maturity=3),
    counterparty=deepcva.CIR(hazard=0.05, mean=0.08, reversion=0.5, vol=0.2, correlation=0.4),
    investor=deepcva.Credit(hazard=0.02),
    closeout="both",
    architecture="mlp",
    tolerance=0.02,
)
print(result)
