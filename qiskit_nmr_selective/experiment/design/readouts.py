"""The fewest readouts that show the wanted products of Pauli operators.

A multiplet shows X or Y of its own spin, times Z of any spins whose splittings can be told apart.
90-degree pulses before the FID turn other products into those. A product that none of them brings
into view, because lines overlap or a coupling is missing, first gets CNOTs that shorten it. The
choice among all these readouts is a set cover.

A product is two numbers: `x` has the bits of the qubits with X or Y, and `z` those with Z or Y.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple, NoReturn

import numpy as np
import scipy
from qiskit.circuit.library import CXGate, RXGate, RYGate

from ...basics.arrays import Indices, Mask, Reals
from ...molecule import Molecule
from ...molecule.equivalence import spectators
from ...numerics.frame import RotatingFrame
from ...numerics.operators import z_sum
from ...simulation.readout import line_widths_hz
from .cnots import CnotRouter
from .parts import Subcircuit
from .register import Register, Step

Move = tuple[str, tuple[int, ...]]  # a key of _GATES, and its qubits

_GATES = {"Rx": RXGate(math.pi / 2), "Ry": RYGate(math.pi / 2), "CX": CXGate()}
_MOST_NOISE_GAIN = 4  # over that of resolved lines; with more, a product counts as hidden
_RIDGE = 1e-6  # keeps the overlaps of coinciding lines invertible
_COSTS = {"Rx": 0.002, "Ry": 0.002, "CX": 0.03}  # in runs, so that they only break ties
_CIRCUITS_PER_PRODUCT = 3  # of shortening a hidden one; more give the cover more choice
_ALL_READ_UP_TO_QUBITS, _STRONG_RATIO = 5, 0.02  # of J to the difference of two shifts
_MOST_NODES = 200  # of the cover's search, which finds the best long before it has proved it


class Readout(NamedTuple):
    moves: tuple[Move, ...]
    isotope: str
    qubits: tuple[int, ...]  # whose multiplets are read
    aimed: tuple[int, ...] = ()  # that get a pulse, and have X or Y in a product that is shown

    @property
    def steps(self) -> list[Step]:
        return [(_GATES[name], qubits) for name, qubits in self.moves]

    def pulses(self, register: Register) -> str:
        """Such as "Ry(C1) Rx(C3)"."""
        names = [register.molecule.names[spin] for spin in register.spins]
        moves = [f"{gate}({','.join(names[q] for q in qubits)})" for gate, qubits in self.moves]
        return " ".join(moves) or "no pulse"


class Detection(NamedTuple):
    """A readout, on the molecule's spins.

    Attributes:
        spins: Those whose multiplets are read.
        aimed: Those whose X or Y its pulses must meet in the right phase. A readout of populations
            or for tomography has none.
    """

    name: str
    part: Subcircuit
    isotope: str
    spins: tuple[int, ...]
    aimed: tuple[int, ...]


class Detections(NamedTuple):
    detections: list[Detection]
    cautions: list[str]


def tipping(molecule: Molecule, spins: Sequence[int]) -> Detection:
    """90 degrees about y on some spins of one isotope."""
    register, qubits = Register(molecule, spins), tuple(range(len(spins)))
    moves = tuple(("Ry", (qubit,)) for qubit in qubits)
    return _detection(register, Readout(moves, register.isotopes[0], qubits))


def plan_detections(
    molecule: Molecule, spins: Sequence[int], products: Indices, aimed: bool, line_width_hz: float
) -> Detections:
    """For these products on `spins`. Only observables need readouts that are `aimed`.

    For them, lines that overlap are refused. For the others they give a warning, since most of the
    answer may still be well known.
    """
    register, size = Register(molecule, spins), 2 ** len(spins)
    visible = visible_products(register, line_widths_hz(molecule, line_width_hz, True))
    support = np.bitwise_or.reduce(products // size | products % size)
    blurred = [k for q, k in enumerate(spins) if support >> q & 1 and not (aimed or visible[q, 0])]
    visible[:, 0] |= not aimed  # the best that can be done
    visible[np.isin(spins, spectators(molecule))] = False
    readouts = plan_readouts(register, visible, products)
    caution = (
        f"at a width of {line_width_hz:g} Hz the lines of "
        f"{' and '.join(molecule.names[spin] for spin in blurred)} cannot be told apart, so the "
        "answer will be uncertain. Shim, or use a higher field."
    )
    detections = [_detection(register, r if aimed else r._replace(aimed=())) for r in readouts]
    return Detections(detections, [caution] * bool(blurred))


def _detection(register: Register, readout: Readout) -> Detection:
    pulses = readout.pulses(register)
    part = Subcircuit(f"the readout {pulses}", register.circuit(readout.steps), "readout")
    spins, aimed = (
        tuple(register.spins[q] for q in own) for own in (readout.qubits, readout.aimed)
    )
    return Detection(f"{readout.isotope} after {pulses}", part, readout.isotope, spins, aimed)


def visible_products(register: Register, widths_hz: Reals) -> Mask:
    """(qubit, z): whether that qubit's multiplet shows its X and Y times those other qubits' Z.

    `widths_hz` is (spin,). Lines are placed as under weak coupling.
    """
    molecule, size = register.molecule, 2 ** len(register)
    visible = np.zeros((len(register), size), bool)
    unused = [spin for spin in range(molecule.num_spins) if spin not in register.spins]
    for isotope in dict.fromkeys(register.isotopes):
        qubits = [q for q, own in enumerate(register.isotopes) if own == isotope]
        poles = []  # (qubit, state of the unused spins, state of the other qubits)
        for spin in (register.spins[q] for q in qubits):
            partners = [other for other in (*register.spins, *unused) if other != spin]
            lines_hz = molecule.spins[spin].shift_hz + z_sum(molecule.j_matrix_hz[spin, partners])
            poles.append((widths_hz[spin] + 2j * lines_hz).reshape(-1, size // 2))
        flat, signs = np.ravel(poles), scipy.linalg.hadamard(size // 2)
        overlaps = 2 * np.sqrt(np.outer(flat.real, flat.real)) / (flat.conj()[:, None] + flat)
        overlaps = overlaps.reshape(np.shape(poles) * 2).sum((1, 4)) / poles[0].size
        gram = np.einsum("za,iajb,bw->izjw", signs, overlaps, signs, optimize=True)
        gram = gram.reshape(len(qubits) * size // 2, -1)
        variances = np.linalg.inv(gram + _RIDGE * np.eye(len(gram))).diagonal().real
        for qubit, own in zip(qubits, variances.reshape(len(qubits), -1), strict=True):
            visible[qubit, np.arange(size) >> qubit & 1 == 0] = own <= _MOST_NOISE_GAIN**2
    return visible


def plan_readouts(register: Register, visible: Mask, products: Indices) -> list[Readout]:
    """The products are numbered as in `quantities`."""
    x, z = np.divmod(products, 2 ** len(register))
    isotopes, companions = np.array([*register.isotopes, ""]), _companions(register)

    def cover(candidates: Iterable[tuple[Move, ...]]) -> dict[Readout, Mask]:
        found = {}
        for moves in candidates:
            shown_by = _showing_qubits(*_moved(x, z, moves), visible)
            pulsed = sorted({qubit for _, qubits in moves for qubit in qubits})
            for isotope in dict.fromkeys(register.isotopes):
                if (shown := isotopes[shown_by] == isotope).any():
                    read = tuple(np.flatnonzero(companions[shown_by[shown]].any(0)).tolist())
                    transverse = np.bitwise_or.reduce(x[shown])
                    aimed = tuple(qubit for qubit in pulsed if transverse >> qubit & 1)
                    found[Readout(moves, isotope, read, aimed)] = shown
        return found

    choices = [_useful_pulses(x >> q & 1, z >> q & 1, q) for q in range(len(register))]
    shows = cover(sum(choice, ()) for choice in product(*choices))
    hidden = np.flatnonzero(~np.any([np.zeros(len(x), bool), *shows.values()], 0))
    router = CnotRouter(register)
    shortened = [_shortened(x[k], z[k], visible, router) for k in hidden]
    for k in (k for k, circuits in zip(hidden, shortened, strict=True) if not circuits):
        _refuse_hidden(register, x[k], z[k])
    shows |= cover(moves for circuits in shortened for moves in circuits)
    costs = [1 + sum(_COSTS[name] for name, _ in readout.moves) for readout in shows]
    chosen = scipy.optimize.milp(
        costs,
        integrality=1,
        bounds=scipy.optimize.Bounds(0, 1),
        constraints=scipy.optimize.LinearConstraint(
            np.unique(np.transpose(list(shows.values())), axis=0), lb=1
        ),
        options={"node_limit": _MOST_NODES},
    )
    readouts = [readout for readout, taken in zip(shows, chosen.x, strict=True) if taken > 1 / 2]
    return sorted(readouts, key=lambda r: (register.isotopes.index(r.isotope), r.qubits, r.moves))


def _useful_pulses(x: Indices, z: Indices, qubit: int) -> list[tuple[Move, ...]]:
    """`x` and `z` are this qubit's bit of each product. Rx keeps X, and Ry keeps Y."""
    letters = {"IZXY"[code] for code in np.unique(2 * x + z)}
    names = ["Rx"] * ("Y" in letters or {"X", "Z"} <= letters) + ["Ry"] * bool(letters & {"X", "Z"})
    return [(), *(((name, (qubit,)),) for name in names)]


def _refuse_hidden(register: Register, x: int, z: int) -> NoReturn:
    qubits = [qubit for qubit in range(len(register)) if (x | z) >> qubit & 1]
    names = [register.molecule.names[register.spins[qubit]] for qubit in qubits]
    letters = ["IZXY"[2 * (x >> qubit & 1) + (z >> qubit & 1)] for qubit in qubits]
    term = " ".join(f"{letter}({name})" for letter, name in zip(letters, names, strict=True))
    register.require_coupled(qubits, f"no spectrum can show {term}")
    raise ValueError(
        f"no spectrum can show {term}, since the lines of {' and '.join(names)} cannot be told "
        "from their neighbours. Shim and give a smaller line_width_hz, or use a higher field."
    )


def _companions(register: Register) -> Mask:
    """(qubit, qubit): whose multiplets are fitted along with each one's.

    Strong coupling puts a spin's coherences into its partner's lines, and only its own lines can
    tell how much. The others add redundancy, and are left out where they would slow the fit.
    """
    has_own_lines = ~np.isin(register.spins, spectators(register.molecule))
    alike = np.equal.outer(register.isotopes, register.isotopes) & has_own_lines
    if len(register) <= _ALL_READ_UP_TO_QUBITS:
        return alike
    frame, among = RotatingFrame(register.molecule), np.ix_(register.spins, register.spins)
    strong = abs(frame.j_matrix_hz) / frame.separations_hz > _STRONG_RATIO
    return strong[among] & has_own_lines | np.eye(len(register), dtype=bool)


def _moved(x: Indices, z: Indices, moves: Iterable[Move]) -> tuple[Indices, Indices]:
    """The products after the gates, up to their signs."""
    for name, (qubit, *targets) in moves:
        if name == "Rx":
            x = x ^ z & 1 << qubit
        elif name == "Ry":
            differing = (x ^ z) & 1 << qubit
            x, z = x ^ differing, z ^ differing
        else:
            x, z = x ^ (x >> qubit & 1) << targets[0], z ^ (z >> targets[0] & 1) << qubit
    return x, z


def _showing_qubits(x: Indices, z: Indices, visible: Mask) -> Indices:
    """For each product, the qubit whose multiplet shows it, or -1."""
    showing = np.full(len(x), -1)
    for qubit, own in enumerate(visible):
        showing[(x == 1 << qubit) & own[z & ~x]] = qubit
    return showing


def _shortened(x: int, z: int, visible: Mask, router: CnotRouter) -> list[tuple[Move, ...]]:
    """Turn a product into Zs, move those by CNOTs to where one 90-degree pulse shows them."""
    upright = [("Rx" if z >> q & 1 else "Ry", (q,)) for q in range(len(visible)) if x >> q & 1]
    ends = [(int(others) | 1 << int(qubit), int(qubit)) for qubit, others in np.argwhere(visible)]
    ends = [end for end in ends if np.isfinite(router.distances_s[x | z, end[0]])]
    ends.sort(key=lambda end: router.distances_s[x | z, end[0]])
    return [
        (*upright, *(("CX", cnot) for cnot in router.between(x | z, string)), ("Ry", (qubit,)))
        for string, qubit in ends[:_CIRCUITS_PER_PRODUCT]
    ]
