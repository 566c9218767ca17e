"""What a claim pays at the end of each step."""

import numpy as np
import torch
from torch import Tensor

from deepcva.paths.functions import call
from deepcva.paths.place import Place
from deepcva.paths.terms import Terms
from deepcva.problem.claim import Claim

KERNEL = 0.03  # width, in standard deviations, over which a digital's jump is spread when it is differentiated


class BookPayments:
    def __init__(self, terms: Terms, times: np.ndarray, place: Place, rows: np.ndarray | None = None) -> None:
        rows = np.arange(len(terms.spread)) if rows is None else rows
        payments, spread = terms.payments.select(rows), terms.spread[rows]
        dates, date = np.unique(payments.maturity, return_inverse=True)
        nodes = np.searchsorted(times, dates)
        self.nodes, self.date, self.step = place.index(nodes), place.index(date), place.index(nodes[date] - 1)
        self.column, self.singles = place.index(payments.column), terms.singles
        self.weights = place.money(terms.weights)
        self.geometric = place.index(terms.geometric).bool() if terms.geometric.any() else None
        strike = payments.strike.clip(min=-1)
        width = np.where(strike * spread > 0, KERNEL * strike * spread, np.inf)
        table = [payments.strike, payments.side, payments.units, payments.cash, payments.jump, strike, width]
        self.table = place.money(table)[..., None]

    def __call__(self, x: Tensor) -> Tensor:
        due = x[self.nodes].double()
        baskets = due @ self.weights
        if self.geometric is not None:
            baskets = torch.where(self.geometric, (due.log() @ (self.weights * self.geometric)).exp(), baskets)
        level = torch.cat([due[..., : self.singles], baskets], -1)[self.date, :, self.column]  # (payments, paths)
        strike, side, units, cash, jump, centre, width = self.table
        paid = (side * (level - strike) > 0) * (units * level + cash)
        if x.requires_grad:  # a jump has no pathwise derivative: give it that of a smooth step, and keep its value
            step = torch.special.ndtr(side * (level - centre) / width)
            paid = paid + jump * (step - step.detach())
        return paid.new_zeros(len(x) - 1, x.shape[1]).index_add(0, self.step, paid)


class PayoffPayments:
    def __init__(self, claim: Claim) -> None:
        self.payoff = claim.payoff

    def __call__(self, x: Tensor) -> Tensor:
        paid = call("claim.payoff", self.payoff, x[-1]).double()
        return torch.nn.functional.pad(paid[None], (0, 0, len(x) - 2, 0))
