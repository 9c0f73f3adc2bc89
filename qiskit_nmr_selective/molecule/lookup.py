"""Tells the name of a built-in molecule from the path of a file."""

from contextlib import suppress

from ..basics.files import PathLike, as_path
from .system import Molecule


def find_molecule(given: Molecule | PathLike) -> Molecule:
    """A molecule from itself, a built-in's name or a path."""
    if isinstance(given, Molecule):
        return given
    return builtin_molecule(given) or Molecule.load(given)


def builtin_molecule(given: PathLike) -> Molecule | None:
    """The built-in molecule of this name, or None for a file. Only an exact name hides a file."""
    if given in Molecule.builtin_names():
        return Molecule.builtin(str(given))
    path = as_path(given)
    if isinstance(given, str) and not path.is_file():
        with suppress(ValueError):
            return Molecule.builtin(given)
    if not path.exists():
        raise FileNotFoundError(
            f"{str(given)!r} is neither a file nor a built-in molecule "
            f"({', '.join(Molecule.builtin_names())})"
        )
    return None
