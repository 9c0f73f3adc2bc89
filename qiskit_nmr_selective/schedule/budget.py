"""Where a schedule is expected to lose fidelity."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from ..basics import checks

Key = TypeVar("Key", bound=Hashable)


class ErrorTerm(NamedTuple):
    """The process infidelity charged to one spin or pair at one event.

    `cause` is "pulse" for what a pulse does wrong, and "timing" for coupling evolution that is
    not what the circuit asks for by the time of that event. "rf" and "offsets" are what the worst
    case within each spread adds. Optimal control charges all the spins together.
    """

    event: int
    cause: str
    spins: tuple[str, ...]
    error: float


@dataclass(frozen=True)
class ErrorBudget:
    """Control errors term by term, and apart from them the estimated loss to relaxation."""

    terms: tuple[ErrorTerm, ...] = ()
    relaxation: float | None = None

    @property
    def fidelity(self) -> float:
        """The estimated process fidelity without relaxation."""
        return math.exp(-sum(term.error for term in self.terms))

    def by_cause(self) -> dict[str, float]:
        """The error of each cause, largest first."""
        return self._totals(lambda term: term.cause)

    def by_spins(self) -> dict[tuple[str, ...], float]:
        """The error of each spin and pair, largest first."""
        return self._totals(lambda term: term.spins)

    def by_event(self) -> dict[int, float]:
        """The error at each index of `Schedule.events`, largest first."""
        return self._totals(lambda term: term.event)

    def _totals(self, key: Callable[[ErrorTerm], Key]) -> dict[Key, float]:
        totals: dict[Key, float] = defaultdict(float)
        for term in self.terms:
            totals[key(term)] += term.error
        return dict(sorted(totals.items(), key=lambda item: -item[1]))

    def __str__(self) -> str:
        groups = {
            "by cause": self.by_cause(),
            "by spin or pair": {"-".join(key): value for key, value in self.by_spins().items()},
            "by event": {f"#{key}": value for key, value in self.by_event().items()},
        }
        lines = [f"control error {1 - self.fidelity:.1e}"]
        for title, totals in groups.items():
            largest = [f"{name} {error:.1e}" for name, error in list(totals.items())[:5]]
            lines += [f"  {title + ':':17}{', '.join(largest)}"] if largest else []
        relaxation = (
            "unknown (no T1 or T2)" if self.relaxation is None else f"{self.relaxation:.1e}"
        )
        return "\n".join([*lines, f"relaxation, not included above: {relaxation}"])

    def to_dict(self) -> dict[str, Any]:
        terms = [[t.event, t.cause, list(t.spins), t.error] for t in self.terms]
        return {"terms": terms, "relaxation": self.relaxation}

    @classmethod
    def from_dict(cls, data: Any) -> ErrorBudget:
        terms = []
        for entry in checks.sequence(
            checks.record(data, "error_budget", "terms")["terms"], "terms"
        ):
            if len(checks.sequence(entry, "a term of error_budget")) != 4:
                raise ValueError("a term of error_budget must be [event, cause, spins, error]")
            event, cause, spins, error = entry
            terms.append(
                ErrorTerm(
                    checks.whole(event, "a term's event"),
                    checks.text(cause, "a term's cause"),
                    tuple(checks.text(s, "a term's spin") for s in checks.sequence(spins, "spins")),
                    checks.non_negative(error, "a term's error"),
                )
            )
        relaxation = data.get("relaxation")
        if relaxation is not None:
            relaxation = checks.non_negative(relaxation, "relaxation")
        return cls(tuple(terms), relaxation)
