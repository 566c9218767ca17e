"""The Bermudan call on the highest of d assets, by deepcva and by least squares. Each runs on one core."""

import argparse
import time

import torch
from rivals import max_call
from rivals.max_call import MaxCall

import deepcva
from deepcva.cli import process

# The 95% intervals for U in Becker, Cheridito and Jentzen, Deep optimal stopping (2019), table 1.
PUBLISHED = {
    2: (13.880, 13.910),
    5: (26.138, 26.174),
    10: (38.300, 38.367),
    20: (51.549, 51.803),
    50: (69.560, 69.945),
    100: (83.357, 83.862),
}


def ours(case: MaxCall, tolerance: float, seed: int) -> list[tuple[float, float]]:
    market = deepcva.Lognormal(d=case.d, spot=case.spot, drift=case.drift, vol=case.vol, rate=case.rate)
    dates = [case.maturity * date / case.dates for date in range(1, case.dates)]
    claim = deepcva.Option(type="call", basket="best", strike=case.spot, maturity=case.maturity, exercise=dates)
    credit = deepcva.Credit(hazard=case.hazard, recovery=case.recovery)
    result = deepcva.solve(
        market=market, claim=claim, counterparty=credit, tolerance=tolerance, seed=seed, accelerator="cpu"
    )
    return [(n.estimate, n.half_width) for n in (result.risk_free_value, result.closeouts["replacement"].cva)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dimensions", nargs="*", type=int, default=list(PUBLISHED))
    parser.add_argument("--tolerance", type=float, default=0.01)
    parser.add_argument("--paths", type=int, default=2**20, help="for least squares")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    process.tune()
    torch.set_num_threads(1)
    ours(MaxCall(1), 0.5, 0)  # imports are timed for neither
    print("| assets | published U | method | U | CVA | seconds |\n" + "|---" * 6 + "|")
    methods = {"deepcva": (ours, args.tolerance), "least squares": (max_call.solve, args.paths)}
    for d in args.dimensions:
        published = "{:.3f} to {:.3f}".format(*PUBLISHED[d]) if d in PUBLISHED else ""
        for method, (solve, effort) in methods.items():
            began = time.perf_counter()
            figures = " | ".join(f"{value:.3f} ± {error:.3f}" for value, error in solve(MaxCall(d), effort, args.seed))
            print(f"| {d} | {published} | {method} | {figures} | {time.perf_counter() - began:.0f} |", flush=True)


if __name__ == "__main__":
    main()
