name: risk_free
