"""Time and peak memory of whole commands, each run once. Run it on an idle Linux machine."""

import argparse
import random
import tempfile
from fnmatch import fnmatch
from pathlib import Path

from cases import BOOKS, CASES, TRAIN, cost_of, overrides

import deepcva

TRADING_DAYS = 250  # in a year
RUNS = {  # a case, and what is added to it
    "paper_d100": ["", "architecture=mlp tolerance=1e-5", "architecture=mlp d=1000"],
    "desk": ["", "tolerance=0.001"],
    "calendar": ["", "closeout=risk_free", "claim.trades=50000.csv"],
    "bank": ["", "collateral=csa tolerance=0.01"],
    **{name: [""] for name in ("swap", "csa", "margin_period", "funding", "swap_funding")},
    "worst_of": ["tolerance=0.02"],
    **{name: [""] for name in ("binary", "remote_put")},
    "dispersion": ["tolerance=0.005"],
    "hundred_swaps": [f"closeout=risk_free trainer.threads=1 tolerance={tolerance}" for tolerance in (0.005, 0.03)],
    **{name: [""] for name in ("bermudan_put", "bermudan_forward_d20", "max_call_d2", "max_call_d100")},
    **{name: [""] for name in ("bermudan_swaption", "cancellable_swap", "callable_book")},
    "treasury": ["closeout=both tolerance=0.01"],
    "franchise": ["closeout=both tolerance=0.02"],
}
BANK_FILES = {"claim.trades": "trades", "counterparty.curve": "credit", "netting_sets": "sets"}
BANK_FILES |= {"market.curves": "curves", "market.rate_models": "models"}
BANK_FILES |= {"market.assets": "assets", "market.correlation": "correlation"}


def command(name: str) -> list[str]:
    """A name that is no case is a bank of many netting sets."""
    if name in CASES:
        return [*overrides(name), f"tolerance={CASES[name].get('tolerance', 0.005)}"]
    groups = "claim=portfolio market=table market.currency=EUR counterparty=curve investor.hazard=0.005"
    return [*groups.split(), *(f"{key}={BOOKS / name}_{file}.csv" for key, file in BANK_FILES.items())]


def write_book(path: Path, count: int) -> None:
    """Trades like those of `calendar`, each with a size, a strike and a date of its own."""
    header, *rows = (line.split(",") for line in (BOOKS / "calendar_trades.csv").read_text().splitlines())
    draw, lines = random.Random(0), [header]
    for i, (_, kind, name, quantity, strike, maturity) in enumerate(draw.choices(rows, k=count)):
        size, level = draw.choice([-1, 1]) * int(quantity), float(strike) * draw.uniform(0.95, 1.05)
        date = max(round(float(maturity) * draw.uniform(0.9, 1) * TRADING_DAYS), 1) / TRADING_DAYS
        lines.append([str(i), kind, name, str(size), f"{level:.2f}", str(date)])
    path.write_text("\n".join(map(",".join, lines)))


def measure(name: str, more: str, scratch: Path) -> list[str]:
    folder = tempfile.mkdtemp(dir=scratch)
    line = [*command(name), f"hydra.run.dir={folder}"]
    cost = cost_of([*TRAIN, *line, *more.replace("trades=", f"trades={scratch}/").split()])
    result = deepcva.load(folder)
    found = result.closeouts[next(iter(result.closeouts))].adjustment
    width = f"{100 * found.half_width / abs(found.estimate):.2g}%" + ", not converged" * (not result.converged)
    work = [str(result.run["time_steps"]), f"{result.run['paths']:,}"]
    return [f"`{name}`", more and f"`{more}`", f"{cost.seconds:.0f}", f"{cost.gigabytes:.2f}", width, *work]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["*"], help="shell patterns")
    patterns = parser.parse_args().names
    print("| case | with | seconds | peak GB | half-width | time steps | paths |\n" + "|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        write_book(Path(scratch, "50000.csv"), 50_000)
        for name, variants in RUNS.items():
            for more in variants if any(fnmatch(name, pattern) for pattern in patterns) else []:
                print(f"| {' | '.join(measure(name, more, Path(scratch)))} |", flush=True)


if __name__ == "__main__":
    main()
