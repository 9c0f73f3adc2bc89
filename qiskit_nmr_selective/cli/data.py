"""From the paths on the command line to the signals in them."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from ..basics import files
from ..experiment import Experiment, Run, read_fid
from ..experiment.runs import named
from ..molecule import Molecule
from ..molecule.isotopes import canonical_isotope
from ..simulation import Signal
from ..spectra.readers import is_data_folder, numbered_data, refuse_other_formats


def read_signals(options: Namespace, experiment: Experiment) -> list[Signal]:
    """The runs' signals. A spectrum that names no nucleus gets the isotope of its run."""
    paths, numbers = _find(options.data)
    runs, signals = experiment.runs, list[Signal]()
    for path in paths:
        isotope: str | None = runs[min(len(signals), len(runs) - 1)].observe
        if path.suffix.lower() == ".json":
            # An isotope would overrule SpinQ's channel, and so hide a mix-up of the runs.
            isotope = _only_isotope(experiment.molecule)
        signals += _read(path, isotope, options)
    if len(signals) > len(paths):
        return _in_order_of_runs(signals, runs)
    # The queues number their data from 1, so a gap tells which run is missing.
    expected = set(range(1, len(runs) + 1))
    if numbers and set(numbers) < expected:
        number = min(expected - set(numbers))
        raise ValueError(
            f"{options.data[0]} has no data numbered {number}, for {named(runs[number - 1])}"
        )
    return signals


def _in_order_of_runs(signals: list[Signal], runs: Sequence[Run]) -> list[Signal]:
    """A series holds one isotope, but the runs alternate. Each gets its isotope's next signal."""
    if sorted(signal.isotope for signal in signals) != sorted(run.observe for run in runs):
        return signals  # the analysis says what is wrong
    queues = {run.observe: iter([s for s in signals if s.isotope == run.observe]) for run in runs}
    return [next(queues[run.observe]) for run in runs]


def read_spectra(options: Namespace, molecule: Molecule) -> list[Signal]:
    """The signals for a fit, with the isotopes and the carriers that the flags give."""
    paths, _ = _find(options.data)
    isotopes = [canonical_isotope(name) for name in options.isotope or ()]
    if len(isotopes) not in (0, 1, len(paths)):
        raise ValueError(
            f"--isotope names {len(isotopes)} isotopes for {len(paths)} sets of data. "
            "Name one for each, in order."
        )
    carriers_hz = options.carrier_hz
    if not isinstance(carriers_hz, dict):
        carriers_hz = {} if carriers_hz is None else dict.fromkeys(molecule.channels, carriers_hz)
    carriers_hz = {canonical_isotope(isotope): hz for isotope, hz in carriers_hz.items()}
    signals = []
    for index, path in enumerate(paths):
        stated = isotopes[index % len(isotopes)] if isotopes else None
        isotope = stated or _only_isotope(molecule)
        found = _read(path, isotope, options, carriers_hz.get(isotope))
        if isotope and found[0].isotope != isotope:
            raise ValueError(f"{path} is of {found[0].isotope}, but {isotope} was expected")
        signals += found
    return [replace(s, carrier_hz=carriers_hz.get(s.isotope, s.carrier_hz)) for s in signals]


def _read(
    path: Path, isotope: str | None, options: Namespace, carrier_hz: float | None = None
) -> list[Signal]:
    """One signal, or all those of a series."""
    options.users_text.append(str(path))
    found = read_fid(
        path, isotope=isotope, carrier_hz=carrier_hz, spectrometer_mhz=options.spectrometer_mhz
    )
    return [found] if isinstance(found, Signal) else list(found)


def _only_isotope(molecule: Molecule) -> str | None:
    """A SpinQ device with one isotope has it on the first channel, whichever it is."""
    only, *others = molecule.channels
    return None if others else only


def _find(given: Sequence[str]) -> tuple[list[Path], list[int]]:
    """One folder stands for the data in it whose names end in a number. Also gives the numbers."""
    folder = files.as_path(given[0])
    if len(given) > 1 or not folder.is_dir() or is_data_folder(folder):
        return list(map(files.as_path, given)), []
    numbered = numbered_data(folder)
    if not numbered:
        refuse_other_formats(folder)
        raise ValueError(
            f"{folder} holds no data whose names end in a number, such as 1, 1.fid or run_1.csv. "
            "Name each file or folder of data, in order."
        )
    for (number, first), (following, second) in pairwise(numbered):
        if number == following:
            raise ValueError(
                f"{first} and {second} are both numbered {number}. Move one away, or name each "
                "file or folder of data, in order."
            )
    return [path for _, path in numbered], [number for number, _ in numbered]
