"""A molecule as a system of coupled spin-1/2 nuclei."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from importlib import resources
from itertools import combinations
from typing import Any

import numpy as np

from ..basics import checks, files, limits
from ..basics.arrays import Pair, Reals
from ..basics.warning import Warn, warning_at_end
from .isotopes import FREQUENCY_RATIOS, canonical_isotope
from .molecule_file import read_molecule_fields

FORMAT = "nmr-selective-molecule"
VERSION = 1
_FIELDS = ("format", "version", "name", "source", "spins", "couplings_hz", "decoupled")
_DATA = resources.files(__package__) / "data"


@dataclass(frozen=True)
class Spin:
    """One spin-1/2 nucleus.

    Attributes:
        name: Any text that is unique in the molecule.
        isotope: Such as "1H" or "13C".
        shift_hz: The chemical shift, from any reference that all spins of the isotope share.
        t1_s: The longitudinal relaxation time, if it is known.
        t2_s: The transverse relaxation time, if it is known.
    """

    name: str
    isotope: str
    shift_hz: float
    t1_s: float | None = None
    t2_s: float | None = None

    def __post_init__(self) -> None:
        if not checks.text(self.name, "a spin's name").strip():
            raise ValueError("a spin's name must not be empty")
        with files.naming(f"spin {self.name!r}"):
            isotope = canonical_isotope(checks.text(self.isotope, "isotope"))
            object.__setattr__(self, "isotope", isotope)
            object.__setattr__(self, "shift_hz", checks.finite(self.shift_hz, "shift_hz"))
            for field in ("t1_s", "t2_s"):
                if getattr(self, field) is not None:
                    object.__setattr__(self, field, checks.positive(getattr(self, field), field))
            if self.t1_s and self.t2_s and self.t2_s > 2 * self.t1_s:
                raise ValueError(
                    f"T2 (t2_s = {self.t2_s}) cannot exceed twice T1 (t1_s = {self.t1_s})"
                )

    @property
    def relaxation_rates(self) -> tuple[float, float]:
        """1/T1 and 1/T2 per second. A time that is not given adds no relaxation of its own."""
        longitudinal = 1 / self.t1_s if self.t1_s else 0.0
        return longitudinal, 1 / self.t2_s if self.t2_s else longitudinal / 2


@dataclass(frozen=True)
class Molecule:
    """Spins and their signed scalar couplings. Spin k is qubit k.

    Attributes:
        couplings_hz: For each coupled pair, the names of the two spins and their J.
        source: Where the numbers come from.
        decoupled: The sample's other isotopes, which the spectrometer must decouple all the time.
    """

    name: str
    spins: tuple[Spin, ...]
    couplings_hz: tuple[tuple[str, str, float], ...] = ()
    source: str = ""
    decoupled: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        checks.text(self.name, "name")
        checks.text(self.source, "source")
        object.__setattr__(self, "spins", _checked_spins(self.spins))
        object.__setattr__(self, "couplings_hz", _checked_couplings(self.couplings_hz, self.names))
        object.__setattr__(self, "decoupled", _checked_decoupled(self.decoupled, self.spins))

    @property
    def num_spins(self) -> int:
        return len(self.spins)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(spin.name for spin in self.spins)

    @property
    def channels(self) -> dict[str, tuple[int, ...]]:
        """The indices of the spins of each isotope."""
        return {
            isotope: tuple(k for k, spin in enumerate(self.spins) if spin.isotope == isotope)
            for isotope in dict.fromkeys(spin.isotope for spin in self.spins)
        }

    @property
    def pairs_hz(self) -> dict[Pair, float]:
        """J of each coupled pair of spin indices, the lower index first."""
        index = {name: k for k, name in enumerate(self.names)}
        return {(index[a], index[b]): hz for a, b, hz in self.couplings_hz if hz}

    @property
    def j_matrix_hz(self) -> Reals:
        matrix = np.zeros((self.num_spins, self.num_spins))
        for (k, j), hz in self.pairs_hz.items():
            matrix[k, j] = matrix[j, k] = hz
        return matrix

    @staticmethod
    def builtin_names() -> tuple[str, ...]:
        return tuple(sorted(entry.name.removesuffix(".json") for entry in _DATA.iterdir()))

    @classmethod
    def builtin(cls, name: str) -> Molecule:
        """The built-in molecule of this name. It ignores case, spaces, hyphens and underscores."""
        known = cls.builtin_names()
        if isinstance(name, str):
            name = next((each for each in known if _bare(each) == _bare(name)), name)
        checks.one_of(name, known, "a built-in molecule's name")
        return cls.from_dict(json.loads((_DATA / f"{name}.json").read_text(encoding="utf-8")))

    @classmethod
    def load(
        cls,
        path: files.PathLike,
        *,
        spectrometer_mhz: float | None = None,
        encoding: str | None = None,
    ) -> Molecule:
        """Read JSON, or a square table as text (CSV, Markdown, LaTeX...) or in an .xlsx file.

        Args:
            path: The file.
            spectrometer_mhz: The 1H frequency. Giving it says that a table's shifts are in ppm.
            encoding: Needed only if a spin's name is written in a code page, such as cp1252.
        """
        with warning_at_end(f"{path}: ") as warn, files.naming(path):
            return cls._from_fields(
                read_molecule_fields(path, spectrometer_mhz, encoding, warn), warn
            )

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Molecule:
        """Make a molecule from the fields of the JSON format, as `to_dict` gives them."""
        with warning_at_end() as warn:
            return cls._from_fields(data, warn)

    @classmethod
    def _from_fields(cls, data: Mapping[str, Any], warn: Warn) -> Molecule:
        checks.file_format(checks.record(data, "the molecule"), FORMAT, VERSION)
        data = _known_fields(data, "the molecule", _FIELDS, ("spins",), warn)
        entries = enumerate(checks.sequence(data["spins"], "spins"))
        return cls(
            data.get("name") or "molecule",
            tuple(_spin_from_dict(entry, f"spins[{k}]", warn) for k, entry in entries),
            data.get("couplings_hz", ()),
            data.get("source") or "",
            data.get("decoupled") or (),
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            "name": self.name,
            "source": self.source,
            "spins": [
                {key: value for key, value in asdict(spin).items() if value is not None}
                for spin in self.spins
            ],
            "couplings_hz": [list(coupling) for coupling in self.couplings_hz],
            **({"decoupled": list(self.decoupled)} if self.decoupled else {}),
        }

    def save(self, path: files.PathLike) -> None:
        """Write the molecule as JSON."""
        files.write_text(path, json.dumps(self.to_dict(), indent=1) + "\n")


def gammas_of(molecule: Molecule) -> Reals:
    """Each spin's gyromagnetic ratio divided by that of 1H, with its sign. Shape (spin,)."""
    return np.array([FREQUENCY_RATIOS[spin.isotope] for spin in molecule.spins])


def spin_system(molecule: Molecule) -> dict[str, Any]:
    """All that decides what a pulse does: neither the relaxation times, nor the name and source."""
    return {
        "spins": [{"isotope": spin.isotope, "shift_hz": spin.shift_hz} for spin in molecule.spins],
        "couplings_hz": molecule.j_matrix_hz.tolist(),
        "decoupled": list(molecule.decoupled),
    }


def has_relaxation_times(molecule: Molecule) -> bool:
    return any(spin.t1_s or spin.t2_s for spin in molecule.spins)


def idling_fidelity(spins: Collection[Spin], duration_s: float) -> float:
    """The process fidelity that T1 and T2 leave to these spins after that time."""
    rates = np.array([spin.relaxation_rates for spin in spins])
    return float(np.prod((1 + np.exp(-duration_s * rates) @ [1, 2]) / 4))


def _bare(name: str) -> str:
    return re.sub(r"[\s_-]", "", files.plain_marks(name)).casefold()


def _spin_from_dict(entry: Any, where: str, warn: Warn) -> Spin:
    if "name" in checks.record(entry, where):
        where = f"spin {entry['name']!r}"
    required = ("name", "isotope", "shift_hz")
    return Spin(**_known_fields(entry, where, Spin.__dataclass_fields__, required, warn))


def _known_fields(
    record: Mapping[str, Any],
    where: str,
    known: Collection[str],
    required: tuple[str, ...],
    warn: Warn,
) -> dict[str, Any]:
    """The record without its unknown fields, each of which gets a warning."""
    for key in (key for key in record if key not in known):
        nearest = get_close_matches(str(key).lower(), known, n=1, cutoff=0)[0]
        if nearest in required and nearest not in record:
            raise ValueError(f"{where} lacks the field {nearest!r}, and has the unknown {key!r}")
        warn(
            f"the field {key!r} of {where} is unknown, and was ignored. "
            f"The nearest known name is {nearest!r}."
        )
    checks.record(record, where, *required)
    return {key: value for key, value in record.items() if key in known}


def _checked_spins(given: Any) -> tuple[Spin, ...]:
    spins = checks.sequence(given, "spins")
    if not spins or not all(isinstance(spin, Spin) for spin in spins):
        raise ValueError("spins must hold at least one Spin, and nothing else")
    limits.require_at_most(
        len(spins), limits.MAX_SPINS, "The number of spins", "Leave out the decoupled ones."
    )
    for a, b in combinations(spins, 2):
        if a.name == b.name:
            raise ValueError(f"duplicate spin name {a.name!r}: give each spin its own")
    return spins


def _checked_decoupled(given: Any, spins: tuple[Spin, ...]) -> tuple[str, ...]:
    labels = checks.sequence([given] if isinstance(given, str) else given, "decoupled")
    with files.naming("decoupled"):
        isotopes = [canonical_isotope(checks.text(label, "an isotope")) for label in labels]
    for spin in spins:
        if spin.isotope in isotopes:
            raise ValueError(
                f"{spin.isotope} is decoupled, yet spin {spin.name!r} is {spin.isotope}. "
                "Decoupling acts on a whole isotope: list its spins or decouple it, not both."
            )
    return tuple(dict.fromkeys(isotopes))


def _checked_couplings(given: Any, names: tuple[str, ...]) -> tuple[tuple[str, str, float], ...]:
    couplings: dict[Pair, float] = {}
    for entry in checks.sequence(given, "couplings_hz"):
        if len(checks.sequence(entry, "an entry of couplings_hz")) != 3:
            raise ValueError(f"an entry of couplings_hz must be [spin, spin, J], not {entry!r}")
        a, b, hz = entry
        where = f"the coupling of {a!r} and {b!r}"
        for name in (a, b):
            if name not in names:
                raise ValueError(f"{where} names the unknown spin {name!r}; spins are {names}")
        if a == b:
            raise ValueError(f"couplings_hz couples spin {a!r} to itself; remove that entry")
        k, j = sorted(map(names.index, (a, b)))
        earlier = couplings.setdefault((k, j), checks.finite(hz, where))
        if earlier != hz:
            raise ValueError(f"{where} has conflicting values, {earlier} and {hz} Hz; keep one")
    # One order, so that equal spin systems compare equal and compile alike.
    return tuple((names[k], names[j], hz) for (k, j), hz in sorted(couplings.items()))
