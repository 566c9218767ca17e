"""Closeout conventions, each a short list of legs of the one BSDE.

A leg has the driver F = c + λ f(m) + λ̄ f̄(m) − (r + λ + λ̄) y. Legs differ in the mark m and in who may default.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from deepcva.errors import InputError
from deepcva.parts import checks
from deepcva.parts.part import Stored

COUNTERPARTY, INVESTOR, FUNDING = 0, 1, 2  # the terms of the driver
PARTIES = ("counterparty", "investor")
BOTH = (COUNTERPARTY, INVESTOR)


@dataclass(frozen=True)
class ValueLeg:
    name: str
    mark: str
    parties: tuple[int, ...]
    pays_funding: bool = True
    sum_of: tuple[str, ...] = ()  # if given, its adjustment is the sum of these legs' own

    @property
    def terms(self) -> dict[int, str]:
        """Each term of its driver, and the leg whose value that depends on."""
        funding = {FUNDING: self.name} if self.parties and self.pays_funding else {}
        return dict.fromkeys(self.parties, self.mark) | funding

    @property
    def own_terms(self) -> list[int]:
        """Those that depend on its own value."""
        return [term for term, name in self.terms.items() if name == self.name]

    @property
    def marked_terms(self) -> list[int]:
        """Those that depend on another leg's."""
        return [term for term, name in self.terms.items() if name != self.name]


@dataclass(frozen=True)
class Iterate(Stored):
    """The paper's Vᵏ, which is marked to Vᵏ⁻¹, from V⁰ = U. V¹ is risk-free closeout and the limit is replacement."""

    k: int

    def __post_init__(self) -> None:
        checks.settle(self, k=checks.whole("closeout.k", self.k, 1, 50))


U = ValueLeg("risk_free_value", "risk_free_value", ())
CONVENTIONS = {
    "replacement": (ValueLeg("replacement", "replacement", BOTH),),
    "risk_free": (ValueLeg("risk_free", U.name, BOTH),),
    "unilateral": (
        ValueLeg("unilateral_mark", "unilateral_mark", (COUNTERPARTY,)),
        ValueLeg("unilateral", "unilateral_mark", BOTH),
    ),
}
Closeout = str | Iterate


def validated(closeout: Closeout | Sequence[Closeout]) -> tuple[Closeout, ...]:
    chosen: list[Closeout] = []
    for item in closeout if isinstance(closeout, list | tuple) else [closeout]:
        if isinstance(item, Iterate):
            chosen.append(item)
        else:
            name = checks.choice("closeout", item, [*CONVENTIONS, "both"])
            chosen += ["replacement", "risk_free"] if name == "both" else [name]
    if not chosen or len({chain(item)[-1].name for item in chosen}) < len(chosen):
        raise InputError("closeout", "give at least one convention, and each at most once.")
    return tuple(chosen)


def chain(closeout: Closeout) -> tuple[ValueLeg, ...]:
    """The legs that a convention adds to U, each after its mark. The last is the convention's value."""
    if isinstance(closeout, str):
        return CONVENTIONS[closeout]
    names = [U.name, *(f"iterate_{k}" for k in range(1, closeout.k)), "iterate"]
    return tuple(ValueLeg(name, mark, BOTH) for mark, name in zip(names, names[1:], strict=False))


def apart(legs: tuple[ValueLeg, ...]) -> tuple[ValueLeg, ...]:
    """A chain as accountants take it: once for each party, as if the other could not default. Funding counts once."""

    def alone(party: int) -> list[ValueLeg]:
        named = {U.name: U.name} | {leg.name: f"{leg.name}_{PARTIES[party]}" for leg in legs}
        return [
            ValueLeg(named[leg.name], named[leg.mark], (party,) * (party in leg.parties), party == COUNTERPARTY)
            for leg in legs
        ]

    theirs, ours = map(alone, BOTH)
    return (*theirs, *ours, ValueLeg(legs[-1].name, U.name, (), sum_of=(theirs[-1].name, ours[-1].name)))


def legs(closeouts: Sequence[Closeout], *, first_to_default: bool) -> tuple[ValueLeg, ...]:
    """U, and then those of each convention."""
    chains = (own if first_to_default else apart(own) for own in map(chain, closeouts))
    return (U, *(leg for own in chains for leg in own))
