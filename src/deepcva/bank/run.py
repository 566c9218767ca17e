"""A run over many netting sets, from their problems to the totals and, if asked, the files."""

import hashlib
import json
import shutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from deepcva.bank import processes, profiles, totals
from deepcva.bank.valuer import Part, Valuer
from deepcva.errors import RunError
from deepcva.neural.training.fit import quiet_lightning
from deepcva.output import files, plots, report
from deepcva.output.folder import PARTS, locked, prepare
from deepcva.problem import description
from deepcva.problem.bank import Bank
from deepcva.problem.settings import Settings
from deepcva.progress import Progress
from deepcva.result import Result, Subtotal
from deepcva.risk import peaks
from deepcva.running.cluster import Cluster
from deepcva.running.record import record

LEARNED_PFE = "Some sets have no closed form. Their own PFE is added to that of the others, which overstates a total's."


def run(
    bank: Bank,
    settings: Settings,
    folder: Path | None = None,
    *,
    resume: Path | None = None,
    progress: Progress | None = None,
    worker: int = 0,
    cautions: Sequence[str] = (),
    on_start: Callable[[list[str]], None] = lambda cautions: None,
) -> Result:
    """As `deepcva.run.run`. Each counterparty is stored as it finishes, under a digest of all that it depends on."""
    began, described = time.perf_counter(), description.of_run(bank, settings)
    identity = description.identity(*described.values())
    try:
        with ExitStack() as stack:
            with quiet_lightning():
                cluster = Cluster(replace(settings.hardware, devices=1), worker)
            threads = torch.get_num_threads()
            stack.callback(torch.set_num_threads, threads)
            torch.set_num_threads(1)  # the arrays are small, so each core takes counterparties of its own
            if folder is not None:
                stack.enter_context(locked(folder))
                prepare(folder, resume, described | {"inputs": bank.origin.inputs})
                (folder / PARTS).mkdir(exist_ok=True)
                on_start(cluster.cautions)
            valuer, count = Valuer(bank, settings, cluster), threads if processes.can_fork() else 1
            parts = _parts(valuer, _file_names(bank, identity), folder, resume, count)
            result = _gathered(valuer, stack.enter_context(closing(parts)), progress or Progress())
            about = record(bank.first, settings, result, cluster.device.name, count, bank.origin)
            result = replace(
                result,
                seconds=time.perf_counter() - began,
                run=about | {"hazard": "varies", "identity": identity},
                warnings=list(dict.fromkeys([*cautions, *cluster.cautions, *bank.cautions, *result.warnings])),
            )
            if folder is not None:
                report.write(folder, bank, result, plots.draw(result))
                if result.converged:
                    shutil.rmtree(folder / PARTS)
    except OSError as fault:
        raise files.cannot_write(folder or "the output", fault) from None
    return result


def _file_names(bank: Bank, identity: Mapping[str, str]) -> dict[str, str]:
    shared = {key: value for key, value in identity.items() if not key.startswith(description.INCIDENTAL)}
    texts = {name: json.dumps([name, shared], sort_keys=True) for name in bank.by_counterparty}
    return {name: f"{hashlib.sha256(text.encode()).hexdigest()[:32]}.npz" for name, text in texts.items()}


def _parts(valuer: Valuer, names: Mapping[str, str], folder: Path | None, resume: Path | None, count: int) -> Any:
    """In the order of `names`, so that sums do not depend on which finished first."""
    done: dict[str, Part] = {}
    for name, file in names.items() if resume else ():
        part = resume and Part.load(resume / PARTS / file)
        if part and not part.failures and all(result.converged for result in part.results.values()):
            done[name] = part
    fresh: Any = processes.valued(valuer, [name for name in names if name not in done], count)
    with closing(fresh):
        for name in names:
            while name not in done:
                finished, done[finished] = next(fresh)
                if folder is not None:
                    done[finished].save(folder / PARTS / names[finished])
            yield name, done.pop(name)


def _with_exposure(result: Result, valuer: Valuer, part: Part) -> Result:
    if valuer.settings.risk is None:
        return result
    columns = profiles.columns(part.owed, part.learned, valuer.shared, valuer.settings.risk.quantile)
    return peaks.with_exposure(result, columns, np.zeros(0), is_rough=True)


def _summed(valuer: Valuer, part: Part) -> Result:
    if len(part.results) == 1:  # its own dates see the peaks best
        found = next(iter(part.results.values()))
    else:
        sets = [(result, part.deviations[name]) for name, result in part.results.items()]
        found = _with_exposure(totals.total(sets), valuer, part)
    return replace(found, converged=found.converged and not part.failures)


def _gathered(valuer: Valuer, parts: Iterator[tuple[str, Part]], progress: Progress) -> Result:
    bank, whole, counterparties = valuer.bank, Part(owed=valuer.nothing_owed()), {}
    progress.show("netting sets", 0)
    for name, part in parts:
        counterparties[name] = Subtotal.of(name, _summed(valuer, part) if part.results else None, part.failures)
        whole.results |= part.results
        whole.deviations |= part.deviations
        whole.failures |= part.failures
        whole.owed, whole.learned = whole.owed + part.owed, whole.learned + part.learned
        progress.show("netting sets", len(whole.results) / len(bank.sets))
    warnings = [f"{name} failed, and is left out of the totals. {why}" for name, why in whole.failures.items()]
    if not whole.results:
        raise RunError("\n".join(warnings))
    warnings += [f"{name}: {warning}" for name, result in whole.results.items() for warning in result.warnings]
    sets = {
        own.name: Subtotal.of(own.counterparty, whole.results.get(own.name), {own.name: whole.failures.get(own.name)})
        for own in bank.sets
    }
    work = [
        {"netting_set": name, **{key: value for key, value in result.trials[0].items() if key != "estimates"}}
        for name, result in whole.results.items()
    ]
    return replace(
        totals.with_derivatives(_summed(valuer, whole), bank, whole.results),
        netting_sets=sets,
        counterparties=counterparties,
        trials=work,
        warnings=warnings + [LEARNED_PFE] * bool(whole.learned and len(sets) > 1),
    )
