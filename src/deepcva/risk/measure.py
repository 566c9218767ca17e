"""Exposures and sensitivities on one set of fresh paths."""

from dataclasses import replace

import torch

from deepcva.bsde.model import Model
from deepcva.bsde.rollout import rollout
from deepcva.errors import Interrupted
from deepcva.problem import memory
from deepcva.problem.closeout import U
from deepcva.problem.settings import Risk
from deepcva.result import Result
from deepcva.risk.exposure import Exposure
from deepcva.risk.sensitivities import Sensitivities
from deepcva.training.session import Session


@torch.no_grad()
def with_risk(result: Result, model: Model, session: Session, risk: Risk) -> Result:
    simulator, problem = model.simulator, session.problem
    size = memory.chunk_size(problem, session.settings, simulator.steps, simulator.place.device.type)
    exposure, sensitivities = Exposure(problem.claim.sign), Sensitivities(model)
    for done in range(0, risk.paths, size):
        if session.caught:  # the checkpoint is already complete
            raise Interrupted(session.caught)
        paths = simulator(simulator.draw(min(size, risk.paths - done), session.settings.seed, "risk", done))
        steering = model.eval()(paths)
        exposure.add(paths.flows, steering, rollout(paths.flows, U, {}, steering.on(paths.flows)[0][U.name], None))
        sensitivities.add(paths, steering)
    columns = exposure.columns(simulator.times.tolist(), risk.quantile)
    return replace(result, exposure=columns, sensitivities=sensitivities.rows())
