"""What the paper's solver and finite differences do not do. The default solver does everything."""

from deepcva.errors import InputError
from deepcva.problem.problem import Problem
from deepcva.problem.settings import Adaptive, Paper, Settings


def check(problem: Problem, settings: Settings) -> None:
    if isinstance(settings.solver, Adaptive):
        return
    refused: dict[str, object] = {"market.curves": problem.market.has_curves, "claim.new_trades": problem.new_trades}
    refused |= {"first_to_default=false": not problem.first_to_default}
    if isinstance(settings.solver, Paper):
        refused |= {"collateral=csa": problem.collateral, "funding": problem.funding}
    else:
        refused |= {"collateral.margin_period": problem.margin_period}
    for feature, is_used in refused.items():
        if is_used:
            raise InputError("solver", f"{settings.solver_name} does not support {feature}. Use solver=default.")
