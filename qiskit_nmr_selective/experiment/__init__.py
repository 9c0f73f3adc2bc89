"""From thermal equilibrium to a circuit's answer: the runs, their data, and the analysis."""

from ..spectra.fitting.refit import FittedMolecule, fit_molecule
from ..spectra.readers import read_fid
from .analysis.outcome import Outcome
from .analysis.sweep import Sweep
from .experiment import Experiment
from .runs import Run

__all__ = ["Experiment", "FittedMolecule", "Outcome", "Run", "Sweep", "fit_molecule", "read_fid"]
