"""Sizes past which a request is refused before anything is allocated."""

MAX_SPINS = 100
MAX_OPTIMAL_SPINS = 12  # each more makes the polish twice as slow
# Up to here, optimal control works on whole unitaries, and searches for the layout and the length.
MAX_SEARCHED_SPINS = 4  # each more makes a step eight times as dear, and the layouts far more
MAX_SAMPLES = 50_000_000  # in one schedule, over all channels
MAX_PULSE_SAMPLES = 1_000_000
MAX_SHOTS = 10_000_000
MAX_STATE_SPINS = 24
MAX_OPERATOR_SPINS = 12
MAX_ISOTROPIC_SPINS = 12
MAX_RELAXING_SPINS = 10
MAX_PATHWAY_ENTRIES = 50_000_000  # in the density matrices that gradients keep apart
MAX_SPECTRUM_FIT_SPINS = 9  # a fit follows every line, and an analysis whole propagators
MAX_PREPARED_QUBITS = {"spatial": 4, "temporal": 7}
MAX_TOMOGRAPHY_QUBITS = 5
MAX_PROCESS_QUBITS = 3  # each more takes about ten times the runs
MAX_MITIGATED_SPINS = 4  # each more makes the model of the relaxation sixteen times as slow
MAX_AMPLIFICATION = 10  # of the errors, by mitigation; beyond it they are no longer linear
MAX_TABLE_ROWS = 1_000  # of an RF profile, or of an amplifier's curve
MAX_SWEEP_POINTS = 10_000
MAX_CYCLE_STEPS = 64  # of the phase cycle that plays a circuit's dephasings
MAX_BINARY_DATA_BYTES = 200_000_000  # a fid or ser; its points take up to four times as much
MAX_TEXT_DATA_BYTES = 32_000_000  # parsing takes some twenty times as much
MAX_ACQUIRED_POINTS = 4_194_304  # in one FID, and in all the FIDs of a compressed file
MAX_SERIES_FIDS = 10_000


def require_at_most(count: float, limit: int, what: str, advice: str) -> None:
    if count > limit:
        raise ValueError(f"{what} is limited to {limit:,}, but this needs {count:,.0f}. {advice}")
