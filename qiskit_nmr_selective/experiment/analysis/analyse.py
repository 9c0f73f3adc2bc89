"""From an experiment's signals to its outcomes. An answer owes nothing to its circuit."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...basics import progress
from ...basics.blas import one_blas_thread
from ...compiler.time_penalty import with_usual_times
from ...simulation import Signal
from ...spectra.fitting.noise import has_noise
from ..acquired import (
    Data,
    acquisition_faults,
    at_reference_gain,
    matched_data,
    short_recycle_delays,
)
from ..faults import Mitigation
from ..points import SweepPoint
from ..quantities import PROCESS, Quantities
from ..recycling import recovers
from ..runs import CIRCUIT, INPUT_CHECK, PHASE_SENSE, PSEUDO_PURE, Run, between_references, named
from .answer import Answer
from .bias import bias_warning, unexplained_bias
from .estimate import Estimate, mean_covariance
from .field import poor_shim, reference_faults, run_faults
from .ideal import Start, ideal_expectations, ideal_polarisations
from .input_states import InputStates
from .known_states import KnownStates
from .mitigated import RealLines, RealReadouts
from .outcome import PROCESS_FIDELITY, Outcome
from .process import ChannelEstimate
from .real_sample import RealCircuit, RealSample
from .references import References

_MOST_UNSETTLED = 0.15  # the standard deviation of a product that the lines leave open
_EMPTY_RUN_STRICTNESS = 4  # how much better than usual the runs must then agree
_FAINT_RUN = 0.05  # of a unit product's signal; a run that should hold less may well be empty
_MOST_EXCESS = 0.03  # of the signal, over what it can be
_CHECK_DATA = "Check that each run has its own data, at one gain, unmirrored and with no line lost."


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """The experiment's planned settings, and the error of one run's phase."""

    circuits: Sequence[SweepPoint]
    quantities: Quantities
    thermal: bool
    line_width_hz: float
    recycle_s: float
    phase_error_deg: float
    mitigation: Mitigation | None = None

    @one_blas_thread()
    def outcomes(self, runs: Sequence[Run], signals: Sequence[Signal]) -> list[Outcome]:
        """One for each circuit, from its own runs and the latest references before them."""
        data, found = matched_data(runs, signals), {}
        sample_for = cache(partial(RealSample, runs, self.mitigation)) if self.mitigation else None
        with progress.bar("circuits", len(self.circuits)) as step:
            for stretch in between_references(runs):
                own = data[stretch.start : stretch.stop]
                for index, outcome in self._of_stretch(own, runs, sample_for):
                    found[index] = outcome
                    step()
        return [found[index] for index in sorted(found)]

    def _of_stretch(
        self, data: Data, all_runs: Sequence[Run], sample_for: Callable[[str], RealSample] | None
    ) -> Iterator[tuple[int, Outcome]]:
        """With mitigation, `sample_for` gives the model of the sample under a coupling model."""
        shared: list[tuple[Run, Signal]] = []
        by_circuit: dict[int, list[tuple[Run, Signal]]] = defaultdict(list)
        for run, signal in data:
            (by_circuit[run.circuit] if run.role == CIRCUIT else shared).append((run, signal))
        references, known = None, {}
        for index, own in by_circuit.items():
            point, used = self.circuits[index], [*shared, *own]
            faults = acquisition_faults(used, all_runs)
            cautions = short_recycle_delays(used, point.qubits.initial_spins, self.recycle_s)
            scaled = at_reference_gain(used)
            try:
                references = references or References(scaled)
            except ValueError as error:
                raise _with_causes(str(error), faults + cautions) from None
            if (start := point.qubits.start) not in known:
                known[start] = self._known_states(references, scaled, point)
            if known[start].refusals:
                faults += run_faults(references, known[start].readings)
                raise _with_causes(known[start].refusals[0], faults + cautions)
            read = self._process if self.quantities.readout == PROCESS else self._outcome
            outcome = read(references, known[start], scaled, faults, cautions)
            if sample_for:
                lines = RealLines(references, sample_for(references.coupling))
                outcome = self._mitigated(outcome, lines, scaled, faults, cautions)
            yield index, outcome

    def _known_states(
        self, references: References, data: Data, point: SweepPoint, lines: RealLines | None = None
    ) -> KnownStates:
        own = [(run, signal) for run, signal in data if run.role == PHASE_SENSE]
        own += self._of_start(data, PSEUDO_PURE, point)
        phase_error_rad = math.radians(self.phase_error_deg)
        return KnownStates(
            references,
            own,
            point.qubits.clean_spins,
            point.pure_yield,
            phase_error_rad,
            lines.known_state_model if lines else None,
        )

    def _of_start(self, data: Data, role: str, point: SweepPoint) -> Data:
        """The runs with that role whose preparation is this circuit's."""
        return [
            (run, signal)
            for run, signal in data
            if run.role == role and self.circuits[run.circuit].qubits.start == point.qubits.start
        ]

    def _outcome(
        self,
        references: References,
        known: KnownStates,
        data: Data,
        faults: list[str],
        cautions: list[str],
    ) -> Outcome:
        """Each step of a phase cycle is a state of its own, and the answer is their mean."""
        played = [(run, signal) for run, signal in data if run.role == CIRCUIT]
        point, circuit = self.circuits[played[0][0].circuit], played[0][0].parts.circuit
        start, wanted = Start(point, circuit, self.thermal), self.quantities.products(point.qubits)
        estimates, answers, lost, disagreements = [], [], list[str](), list[str]()
        for cycle_step in sorted({run.cycle_step for run, _ in played}):
            own = [(run, signal) for run, signal in played if run.cycle_step == cycle_step]
            estimate = Estimate(references, known, own, point.qubits, wanted)
            ideal = ideal_expectations(own[0][0], start)[wanted]
            answer = Answer(self.quantities, start, estimate.values, estimate.covariance, ideal)
            lost += _lost_signals(estimate, answer, start, own)
            disagreements += _disagreements(estimate, answer, _advice(own, start))
            estimates.append(estimate)
            answers.append(answer)
        if len(answers) > 1:
            raw, ideal = np.mean([(answer.raw, answer.ideal) for answer in answers], 0)
            answer = Answer(self.quantities, start, raw, mean_covariance(estimates), ideal)

        faults = [*faults, *_faults_of_fits(references, known, estimates)]
        has_cause = bool(faults or disagreements or lost)
        bias = bias_warning(answer, [run for run, _ in played], has_cause)
        common = np.mean([estimate.from_references for estimate in estimates], 0)
        return Outcome(
            **answer.fields,
            **_common_fields(point, references, known, estimates, data),
            reference_errors=answer.errors_from(common),
            signal_share=answer.signal_share,
            # Runs that are known to be spoilt disagree with the others, which needs no more words.
            warnings=(
                *(faults or disagreements),
                *cautions,
                *reference_faults(references),
                *lost,
                *_doubts(estimates, poor_shim(references, self.line_width_hz)),
                *filter(None, [bias]),
            ),
        )

    def _process(
        self,
        references: References,
        known: KnownStates,
        data: Data,
        faults: list[str],
        cautions: list[str],
    ) -> Outcome:
        """Each input gives a state of its own."""
        played = [(run, signal) for run, signal in data if run.role == CIRCUIT]
        point = self.circuits[played[0][0].circuit]
        by_input: dict[int, list[tuple[Run, Signal]]] = defaultdict(list)
        for run, signal in played:
            by_input[run.input_state].append((run, signal))
        runs = [[run for run, _ in own] for own in by_input.values()]
        qubits, wanted = point.qubits, self.quantities.products(point.qubits)
        checks = self._of_start(data, INPUT_CHECK, point)
        inputs = InputStates(references, known, [own[0] for own in runs], checks, qubits)
        outputs = [Estimate(references, known, own, qubits, wanted) for own in by_input.values()]
        assert point.unitary is not None
        channel = ChannelEstimate(inputs, outputs, point.unitary)
        estimates = [*inputs.estimates, *outputs]
        disagreements = []
        if odd := [run for estimate in estimates for run in estimate.contradicting()]:
            disagreements += [_contradiction(odd, _CHECK_DATA)]
        elif odd := [run for index in channel.unphysical for run in runs[index]]:
            disagreements += [
                f"the signals of {named(*odd)} fit no physical channel. {_CHECK_DATA}"
            ]
        faults = [*faults, *_faults_of_fits(references, known, estimates)]
        return Outcome(
            **channel.fields,
            **_common_fields(point, references, known, estimates, data),
            probabilities={},
            standard_errors={},
            state=None,
            reference_errors={PROCESS_FIDELITY: channel.from_references},
            warnings=(
                *(faults or disagreements),
                *cautions,
                *reference_faults(references),
                *_doubts(estimates, poor_shim(references, self.line_width_hz)),
            ),
        )

    def _mitigated(
        self, plain: Outcome, lines: RealLines, data: Data, faults: list[str], cautions: list[str]
    ) -> Outcome:
        """The same steps, with a real sample's lines. Such a circuit has no phase cycle."""
        played, references = [item for item in data if item[0].role == CIRCUIT], lines.references
        runs = [run for run, _ in played]
        point = self.circuits[runs[0].circuit]
        start = Start(point, runs[0].parts.circuit, self.thermal)
        known = self._known_states(references, data, point, lines)
        if known.refusals:
            raise _with_causes(known.refusals[0], faults + cautions)
        circuit = RealCircuit(lines.sample, runs, start)
        wanted = self.quantities.products(point.qubits)
        readouts = RealReadouts(lines, circuit)
        estimate = Estimate(references, known, played, point.qubits, wanted, readouts.readout_model)
        from_calibration = readouts.calibration_covariance(estimate)
        covariance = estimate.covariance + from_calibration
        answer = Answer(self.quantities, start, estimate.values, covariance, circuit.ideal[wanted])
        faults = [*faults, *_faults_of_fits(references, known, [estimate])]
        own_fits, residual = estimate.pictures()
        return replace(
            plain,
            **answer.fields,
            reference_errors=answer.errors_from(estimate.from_references + from_calibration),
            signal_share=answer.signal_share,
            warnings=(
                *(faults or _disagreements(estimate, answer, _CHECK_DATA)),
                *cautions,
                *reference_faults(references),
                *_lost_signals(estimate, answer, start, played),
                *_doubts([estimate], poor_shim(references, self.line_width_hz)),
                *lines.sample.mitigation.cautions(),
                *filter(None, [unexplained_bias(answer)]),
            ),
            residual=residual,
            fits=tuple((known.pictures | own_fits).get(fit.name, fit) for fit in plain.fits),
            unmitigated=plain,
        )


def _common_fields(
    point: SweepPoint,
    references: References,
    known: KnownStates,
    estimates: Sequence[Estimate],
    data: Data,
) -> dict[str, Any]:
    """Those of an `Outcome` that do not depend on what is read."""
    fits, residuals = references.pictures | known.pictures, []
    for own_fits, residual in map(Estimate.pictures, estimates):
        fits |= own_fits
        residuals.append(residual)
    return {
        "name": point.name,
        "parameters": dict(point.parameters),
        "residual": max(residuals),
        "pure_yield": known.pure_yield,
        "fits": tuple(fits[run.name] for run, _ in data if run.name in fits),
    }


def _faults_of_fits(
    references: References, known: KnownStates, estimates: Sequence[Estimate]
) -> list[str]:
    readings = [reading for estimate in estimates for reading in estimate.readings]
    return [*run_faults(references, known.readings + readings), *known.cautions()]


def _with_causes(message: str, causes: Sequence[str]) -> ValueError:
    """With the warnings that would have been given, since they may say why."""
    return ValueError("\n".join([message, *(f"Also, {cause}" for cause in causes)]))


def _advice(data: Data, start: Start) -> str:
    """For runs that disagree."""
    circuit = data[0][0].parts.circuit
    spins, is_cancelled = start.qubits.initial_spins, any(run.weight < 0 for run, _ in data)
    if not (start.is_thermal or is_cancelled) and recovers(
        circuit.molecule, spins, start.pure_yield, circuit.duration
    ):
        return (
            "The circuit is long against T1, so the spins recover towards their thermal state, "
            "which is stronger than the prepared one. Shorten it, or write its waits as delays."
        )
    return _CHECK_DATA


def _contradiction(runs: Sequence[Run], check: str) -> str:
    return f"no one state explains {named(*runs)} with the other runs. {check}"


def _disagreements(estimate: Estimate, answer: Answer, check: str) -> Iterator[str]:
    if runs := estimate.contradicting():
        yield _contradiction(runs, check)
    elif runs := estimate.unphysical(answer.nearest):
        yield f"the signals of {named(*runs)} fit no physical state. {check}"
    elif answer.excess > _MOST_EXCESS:
        yield (
            f"the signals of {named(*(run for run, _ in estimate.readings))} are too large for "
            "the references. The projection onto a valid state can hide that: see the raw "
            "estimate. Check that they have the references' gain, scans and recycle delay."
        )


def _lost_signals(estimate: Estimate, answer: Answer, start: Start, data: Data) -> Iterator[str]:
    """Some states do leave a run empty. But a lost signal either contradicts the others or blurs
    the answer, so a clear answer without contradictions shows that its empty runs are right.
    """
    runs = [run for run, reading in estimate.readings if reading.is_empty]
    is_doubtful = (
        runs
        and any(has_noise(signal.fid) for _, signal in data)
        and (
            not answer.is_clear
            or estimate.contradicting(_EMPTY_RUN_STRICTNESS)
            or estimate.unphysical(answer.nearest, _EMPTY_RUN_STRICTNESS)
        )
    )
    if is_doubtful and (lost := [run for run in runs if _should_show(run, estimate, start)]):
        yield (
            f"there is only noise in {named(*lost)}, where the circuit should leave a signal. "
            "Check that the pulses were played, and that the lines were not lost with the lock."
        )


def _should_show(run: Run, estimate: Estimate, start: Start) -> bool:
    """Whether an ideal sample gives a signal there, even after the quickest decay in the delays."""
    spins = with_usual_times(run.schedule.molecule)
    rate_per_s = sum(spins[k].relaxation_rates[1] for k in start.qubits.initial_spins)
    left = math.exp(-rate_per_s * run.delay_s) * ideal_polarisations(run, start)
    return estimate.signal_of(run, left) > _FAINT_RUN * start.pure_yield


def _doubts(estimates: Sequence[Estimate], shim: str | None) -> Iterator[str]:
    plan = "make the experiment for the true line_width_hz"
    if max(estimate.unsettled.max() for estimate in estimates) > _MOST_UNSETTLED:
        cause = f"{shim}, and " if shim else ""
        yield (
            f"{cause}the lines overlap too much, or are too weak, to settle the answer: see its "
            f"standard errors. Shim, take more scans, or {plan}."
        )
    elif shim:
        yield f"{shim}. Shim, or {plan}."
