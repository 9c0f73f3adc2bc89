"""Orders a stage's sign patterns so that few spins need flipping between them."""

import numpy as np

from ...basics.arrays import Reals, Signs


def order_patterns(
    patterns: Signs, times_s: Reals, *, signs: Signs, costs: Reals
) -> tuple[Signs, Reals]:
    """Visit the patterns from `signs`, always going to the cheapest next one.

    A pattern and its negative act alike. `costs` are those of flipping each spin.
    """
    left = list(range(len(patterns)))
    ordered, order = [], []
    while left:
        options = np.vstack([patterns[left], -patterns[left]])
        best = int(np.argmin((options != signs) @ costs))
        signs = options[best]
        ordered.append(signs)
        order.append(left.pop(best % len(left)))
    return np.array(ordered).reshape(-1, len(signs)), times_s[order]


def flip_costs(num_spins: int, idling: list[int]) -> Reals:
    """Relative costs of flipping each spin. Echoes avoid one that the user asked to leave idle."""
    costs = np.ones(num_spins)
    if len(idling) < num_spins:
        costs[idling] = num_spins
    return costs
