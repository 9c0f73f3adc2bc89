import pickle
from dataclasses import replace

import numpy as np
import pytest
from cases import FLUORINES
from toy_programs import HADAMARD

from qiskit_nmr_selective import Molecule
from qiskit_nmr_selective.circuit.operations import Evolution, Gate
from qiskit_nmr_selective.compiler.choice import CORRECTIONS, make_compiler
from qiskit_nmr_selective.compiler.interface import Request, Settings
from qiskit_nmr_selective.numerics.ensemble import Inhomogeneity
from qiskit_nmr_selective.pulses.shapes.fixed_envelope import Shapes, load_shapes
from qiskit_nmr_selective.schedule.spectrometer import Spectrometer

SETTINGS = Settings(
    molecule=Molecule.builtin(FLUORINES),
    spectrometer=Spectrometer(),
    correction="refined",
    coupling="weak",
    inhomogeneity=Inhomogeneity(),
    shapes=Shapes(),
)


def sent(settings):
    return pickle.loads(pickle.dumps(make_compiler(settings)))


@pytest.mark.slow
@pytest.mark.parametrize("correction", CORRECTIONS)
def test_a_sent_compiler_gives_the_same_schedule(correction):
    settings = replace(SETTINGS, correction=correction)
    operations = [Gate(0, HADAMARD), Evolution(2e-4, "echo delay"), Gate(1, HADAMARD)]
    request = Request(operations=operations, global_phase=0.3, ground_state=False, z_readout=False)
    assert sent(settings).compile(request) == make_compiler(settings).compile(request)


@pytest.mark.slow
def test_a_worker_shares_a_compiler_only_between_equal_settings():
    def variants():
        shapes = [load_shapes(window(30), None) for window in (np.hanning, np.blackman)]
        changes = [
            {},
            {"inhomogeneity": Inhomogeneity(0.03)},
            *({"shapes": shape} for shape in shapes),
        ]
        return [sent(replace(SETTINGS, **change)) for change in changes]

    first, second = variants(), variants()
    assert list(map(id, first)) == list(map(id, second))
    assert len(set(map(id, first))) == len(first)
