"""Time and peak memory of whole commands, and the overhead of a training step. Run it on an idle Linux machine."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

from deepcva.cli.process import tune

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests/data"
CASES = json.loads((DATA / "cases.json").read_text())


def case(name: str) -> str:
    return CASES[name]["overrides"].replace("{books}", str(DATA / "books"))


def random_book(path: Path, trades: int) -> str:
    """On the desk's assets, with each maturity one of 500 dates in five years."""
    draw, lines = random.Random(0), ["id,type,underlying,quantity,strike,maturity"]
    assets = [line.split(",") for line in (DATA / "books/desk_assets.csv").read_text().splitlines()[1:]]
    for i in range(trades):
        (name, spot, *_), kind = draw.choice(assets), draw.choice(["call", "put", "forward"])
        terms = draw.randint(-50, 50) * 100, round(float(spot) * draw.uniform(0.8, 1.2), 1), draw.randint(1, 500) / 100
        lines.append(",".join(map(str, [i, kind, name, *terms])))
    path.write_text("\n".join(lines))
    return f"{case('desk')} claim.trades={path}"


def command(title: str, line: str, folder: Path) -> None:
    began = time.perf_counter()
    arguments = [sys.executable, str(ROOT / "train.py"), *line.split(), f"hydra.run.dir={folder}"]
    process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak, cells = os.wait4(process.pid, 0)[2].ru_maxrss * 1024 / 1e9, [""] * 4
    seconds = time.perf_counter() - began
    if (folder / "result.json").exists():
        result = json.loads((folder / "result.json").read_text())
        n = next(iter(result["closeouts"].values()))["adjustment"]
        width = f"{(n['high'] - n['low']) / 2 / n['estimate']:.1e}" + ", not converged" * (not result["converged"])
        cells = [f"{result['seconds']:.1f}", width, str(result["run"]["time_steps"]), f"{result['run']['paths']:,}"]
    print(f"| {title} | {seconds:.1f} | {peak:.2f} | {' | '.join(cells)} |", flush=True)


def lstm_step() -> None:
    """A whole step under Lightning, from drawing paths to Adam, against the same LSTM's forward and backward."""
    tune()
    import torch  # only now: a child's peak memory starts at its parent's

    import deepcva
    from deepcva.problem.problem import Problem
    from deepcva.problem.settings import Hardware, Settings
    from deepcva.solvers.adaptive import build_model
    from deepcva.training.cluster import Cluster
    from deepcva.training.fit import Round, fit
    from deepcva.training.session import Session

    def timed(work: Callable[[], object]) -> float:
        began = time.perf_counter()
        work()
        return (time.perf_counter() - began) / count * 1000

    def bare() -> None:
        for _ in range(count):
            lstm(inputs)[0].sum().backward()

    parties = {"counterparty": deepcva.Credit(), "investor": deepcva.Credit(hazard=0)}
    problem = Problem(
        market=deepcva.Lognormal(d=100), claim=deepcva.Option(quantity=100), closeout="replacement", **parties
    )
    session, count = Session(problem, Settings(), Cluster(Hardware(accelerator="cpu"))), 50
    model, batch = build_model(session, 0, 0), session.settings.solver.batch_size
    lstm = torch.nn.LSTM(model.scaling.input_count, 110, 3)
    inputs = torch.randn(model.simulator.steps, batch, lstm.input_size)
    pairs = [
        (timed(lambda: fit(model, Round(0, 0, count, batch, 1e-3), session, 0, (0,))), timed(bare)) for _ in range(5)
    ]
    step, alone = map(median, zip(*pairs, strict=True))
    print(f"\nAn LSTM training step at d=100: {step:.1f} ms. The bare LSTM: {alone:.1f} ms. Ratio {step / alone:.2f}.")


def main() -> None:
    print("| run | seconds | peak GB | of which solving, s | half-width | time steps | paths |\n" + "|---" * 7 + "|")
    sampling = "d=100 architecture=mlp tolerance=1e-9 solver.max_iterations=100"
    with tempfile.TemporaryDirectory() as scratch:
        lines = ["--help", "d=0", "closeout=replacement d=100", "d=100 tolerance=2e-4"]
        lines += ["d=100 tolerance=2e-4 architecture=mlp", "d=1000 tolerance=2e-4 architecture=mlp"]
        runs = {f"`{line}`": line for line in lines}
        runs |= {f"forward_d100, {name}": f"{case('forward_d100')} architecture={name}" for name in ("mlp", "lstm")}
        runs |= {f"desk, {name}": f"{case('desk')} architecture={name}" for name in ("mlp", "multi_fc", "lstm")}
        runs |= {"desk, both closeouts": f"{case('desk')} closeout=both"}
        runs |= {
            f"{n:,} trades, to 2%": random_book(Path(scratch, f"{n}.csv"), n) + " tolerance=0.02" for n in (200, 2000)
        }
        runs |= {f"{n:,} paths at d=100": f"{sampling} solver.max_paths={n}" for n in (40_000, 400_000)}
        for i, (title, line) in enumerate(runs.items()):
            command(title, line, Path(scratch, str(i)))
    lstm_step()


if __name__ == "__main__":
    main()
