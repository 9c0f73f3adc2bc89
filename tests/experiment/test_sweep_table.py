"""Whatever a name holds, it is one cell of a sweep's table, and no formula."""

import csv
import io
from dataclasses import replace

import pytest
from cases import FIXTURES
from hypothesis import example, given
from hypothesis import strategies as st

from qiskit_nmr_selective.experiment import Experiment, Sweep

TEXTS = st.text('a=+-@," \t\r\n\u00a0', min_size=1, max_size=6)


@pytest.fixture(scope="module")
def outcome():
    experiment = Experiment.load(FIXTURES / "experiment_v1.json")
    return experiment.analyse(experiment.simulate())


@pytest.mark.slow
@given(text=TEXTS)
@example(text="a\r=1+1")
@example(text="\n=1+1")
def test_a_user_s_text_stays_in_its_cell(outcome, text):
    odd = replace(outcome, name=text, parameters={text: 1.0}, warnings=(text,))
    titles, cells = csv.reader(io.StringIO(Sweep([odd]).to_csv(), newline=""))
    assert len(titles) == len(cells)
    for cell in (titles[2], cells[1], cells[-1]):
        assert cell.removeprefix("'") == text
        assert not cell.lstrip().startswith(tuple("=+-@"))
