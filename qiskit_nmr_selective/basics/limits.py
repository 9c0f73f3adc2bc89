"""Sizes past which a request is refused before anything is allocated."""

MAX_SPINS = 100
MAX_OPTIMAL_SPINS = 4  # each more makes a step eight times as dear, and the layouts far more
MAX_SAMPLES = 50_000_000  # in one schedule, over all channels
MAX_PULSE_SAMPLES = 1_000_000
MAX_SHOTS = 10_000_000
MAX_STATE_SPINS = 24
MAX_OPERATOR_SPINS = 12
MAX_ISOTROPIC_SPINS = 12
MAX_RELAXING_SPINS = 10


def require_at_most(count: float, limit: int, what: str, advice: str) -> None:
    if count > limit:
        raise ValueError(f"{what} is limited to {limit:,}, but this needs {count:,.0f}. {advice}")
