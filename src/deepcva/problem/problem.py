"""The whole problem, and the checks that need more than one of its parts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from deepcva.errors import InputError
from deepcva.market.credit import Credit, Party
from deepcva.market.market import Market
from deepcva.parts import checks
from deepcva.parts.origin import Origin, added_field, merged
from deepcva.parts.part import Section, Stored
from deepcva.problem import closeout
from deepcva.problem.agreements import CSA, Funding
from deepcva.problem.closeout import PARTIES, Iterate, U, ValueLeg
from deepcva.text import label
from deepcva.trades.claim import BaseClaim, Portfolio

NEVER_DEFAULTS = Credit(hazard=0)
KINDS = {"market": Market, "claim": BaseClaim, "counterparty": Party, "investor": Party}
OPTIONAL_KINDS = {"collateral": CSA, "funding": Funding, "new_trades": Portfolio}


@dataclass(frozen=True, kw_only=True)
class Problem(Stored):
    """With `new_trades`, the netting set is the claim and those trades together."""

    market: Market
    claim: BaseClaim
    counterparty: Party
    investor: Party = NEVER_DEFAULTS
    closeout: Any = "replacement"
    collateral: CSA | None = added_field(None)
    funding: Funding | None = added_field(None)
    new_trades: Portfolio | None = added_field(None)
    first_to_default: bool = added_field(True)

    def __post_init__(self) -> None:
        self._check_kinds()
        checks.settle(self, closeout=closeout.validated(self.closeout))
        is_bilateral = self.counterparty.can_default and self.investor.can_default
        checks.settle(self, first_to_default=checks.flag("first_to_default", self.first_to_default) or not is_bilateral)
        if self.funding == Funding():
            checks.settle(self, funding=None)
        self.market.check(self.claim, "claim.trades")
        for key, party in zip(PARTIES, self.parties, strict=True):
            party.check(self.market, key)
            for term in ("threshold", "closeout") if self.collateral else ():
                if getattr(party, term) is not None:
                    raise InputError(f"{key}.{term}", "collateral=csa sets the closeout terms. Give one of the two.")
        if self.collateral and not (self.collateral.is_called or self.collateral.independent_amount):
            checks.settle(self, collateral=None)
        if self.claim.exercise and self.margin_period:
            raise InputError("collateral.margin_period", "it is not modelled with claim.exercise. Set it to 0.")
        if self.claim.exercise and self.new_trades:
            raise InputError(
                "claim.new_trades", "they would end when the claim is exercised. Leave out one of the two."
            )
        if self.new_trades:
            self.market.check(self.new_trades, "claim.new_trades")
            if self.new_trades.coupon:
                raise InputError("claim.new_trades", "new trades cannot have a coupon. Write it as cash payments.")

    def _check_kinds(self) -> None:
        for key, kind in (KINDS | OPTIONAL_KINDS).items():
            part = getattr(self, key)
            if not isinstance(part, kind) and not (part is None and key in OPTIONAL_KINDS):
                options = ", ".join(f"deepcva.{option.__name__}" for option in kind.__subclasses__() or [kind])
                raise InputError(key, f"a {type(part).__name__} is not allowed. Give one of {options}.")

    @property
    def parties(self) -> tuple[Party, Party]:
        return self.counterparty, self.investor

    @property
    def contracts(self) -> tuple[BaseClaim, ...]:
        return (self.claim, self.new_trades) if self.new_trades else (self.claim,)

    @property
    def origin(self) -> Origin:
        return merged(getattr(part, "origin", Origin()) for part in (*self.contracts, self.market, *self.parties))

    @cached_property
    def legs(self) -> tuple[ValueLeg, ...]:
        chains = map(closeout.chain, self.closeout)
        return (U, *(leg for legs in chains for leg in (legs if self.first_to_default else closeout.apart(legs))))

    @cached_property
    def reported(self) -> tuple[str, ...]:
        """The legs that the user asked for, rather than those needed as marks."""
        return tuple(closeout.chain(item)[-1].name for item in self.closeout)

    @cached_property
    def dates(self) -> tuple[float, ...]:
        return tuple(sorted({date for contract in self.contracts for date in contract.dates}))

    @property
    def margin_period(self) -> float:
        return self.collateral.margin_period if self.collateral and self.collateral.is_called else 0.0

    @property
    def has_functions(self) -> bool:
        """Whether any part is the user's own code."""
        parts = (self.market, self.claim, *self.parties)
        return any(callable(value) for part in parts for value in vars(part).values())

    @cached_property
    def payment_sign(self) -> int:
        """The sign of every cash flow, and so of U, or 0 if there is none."""
        signs = {contract.sign for contract in self.contracts}
        return signs.pop() if len(signs) == 1 else 0

    @cached_property
    def sign(self) -> int:
        """The sign of every leg's value less collateral, if it has one. A user's f need not keep f(0) = 0."""
        return 0 if self.collateral or any(party.closeout for party in self.parties) else self.payment_sign

    @cached_property
    def costly(self) -> tuple[bool, ...]:
        """For each party, whether its default can change the value at all."""
        return tuple(
            party.can_default
            and (party.closeout is not None or (party.recovery < 1 and party.threshold != 0 and self.sign != harmless))
            for party, harmless in zip(self.parties, (-1, 1), strict=True)
        )

    @property
    def adjustments(self) -> tuple[str, ...]:
        """Those of CVA, DVA and FVA that need not be zero."""
        present = (*self.costly, self.funding is not None)
        return tuple(name for name, is_present in zip(("cva", "dva", "fva"), present, strict=True) if is_present)

    @cached_property
    def cautions(self) -> list[str]:
        found = self.market.cautions([trade for contract in self.contracts for trade in contract.trades])
        if self.funding and self.funding.lend and self.costly[1]:
            found.append(
                "DVA and the benefit from funding.lend count one gain twice, as far as that spread is our own credit "
                "spread. To count it once, set funding.lend=0 or investor.hazard=0."
            )
        return found

    def sections(self) -> list[Section]:
        """The problem as understood."""
        found = [*self.market.sections(), *self.claim.sections()]
        if self.new_trades:
            trades = self.new_trades.sections()[-1]
            found.append(Section("New trades", trades.summary, trades.table))
        found += [party.section(key.title()) for key, party in zip(PARTIES, self.parties, strict=True)]
        found += [terms.section() for terms in (self.collateral, self.funding) if terms]
        names = [f"iterate {item.k}" if isinstance(item, Iterate) else label(item) for item in self.closeout]
        apart = "" if self.first_to_default else "; CVA as if we could not default, and DVA as if they could not"
        return [*found, Section("Closeout", ", ".join(names) + apart)]
