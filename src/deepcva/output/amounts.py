"""The one format of a report's amounts."""

import math
from dataclasses import dataclass

from deepcva.result import Result
from deepcva.valuation import Number, longer_side

MOST_DIGITS = 7  # of an adjustment
ROUNDING = 1e-10  # of an amount: a smaller error is not shown
SMALL, MORE_DECIMALS = 100, 3  # a figure of fewer units in the last place gets up to so many more decimals
MINUS = "−"


@dataclass(frozen=True)
class Amounts:
    decimals: int

    @staticmethod
    def of(result: Result) -> "Amounts":
        """Enough decimals for two digits of the adjustment's error or, with new trades, of theirs."""
        numbers = [valuation.adjustment for valuation in result.closeouts.values()]
        numbers += [added.difference for added in result.incremental.values()]
        errors = [_least_shown(number) for number in numbers]
        error = min(filter(None, errors), default=0) or _least_shown(result.risk_free_value) or 1
        return Amounts(max(1 - math.floor(math.log10(error)), 0))

    def plain(self, amount: float) -> str:
        return f"{amount:z,.{self.decimals}f}".replace("-", MINUS)

    def with_error(self, amount: float, error: float) -> str:
        """An error is never rounded to zero."""
        if error <= ROUNDING * abs(amount):
            return self.plain(amount)
        if max(abs(amount), error) < SMALL * 10.0**-self.decimals and error < 10.0 ** (1 - self.decimals):
            own = Amounts(min(1 - math.floor(math.log10(error)), self.decimals + MORE_DECIMALS))
            return f"{own.plain(amount)} ± {own.plain(max(error, 10.0**-own.decimals))}"
        return f"{self.plain(amount)} ± {self.plain(max(error, 10.0**-self.decimals))}"

    def number(self, number: Number) -> str:
        return self.with_error(number.estimate, longer_side(number))


def _least_shown(number: Number) -> float:
    return max(number.half_width, abs(number.estimate) * 10.0 ** (2 - MOST_DIGITS))
