"""Gates that other toolkits use without defining them.

Each body is valid in OpenQASM 2 and 3, and has the exact phase, since `ctrl @` would show it. The
angles are named in alphabetical order, which is the order in which Qiskit binds them.
"""


def _zz(angle: str) -> str:
    return f"cx m,n; rz({angle}) n; cx m,n;"


def _xx(angle: str) -> str:
    return f"h m; h n; {_zz(angle)} h m; h n;"


def _yy(angle: str) -> str:
    return f"sdg m; sdg n; {_xx(angle)} s m; s n;"


def _about(phase: str, body: str, qubit: str = "m") -> str:
    """`body`, with the qubit's x axis turned by `phase`."""
    return f"rz(-{phase}) {qubit}; {body} rz({phase}) {qubit};"


# The names, the angles and qubits, and the body.
_GATES = (
    # Qiskit's and Cirq's, beyond the standard library of one version or both
    ("sxdg vi", "m", "h m; sdg m; h m;"),
    ("u", "(a,b,c) m", "u3(a,b,c) m;"),
    ("r prx U1q", "(a,b) m", _about("b", "rx(a) m;")),
    ("cu1 cphaseshift", "(a) m,n", "cp(a) m,n;"),
    ("cu3", "(a,b,c) m,n", "cu(a,b,c,0) m,n;"),
    ("cs", "m,n", "cp(pi/2) m,n;"),
    ("csdg", "m,n", "cp(-pi/2) m,n;"),
    ("csx cv", "m,n", "h n; cp(pi/2) m,n; h n;"),
    ("ccz", "l,m,n", "h n; ccx l,m,n; h n;"),
    ("rxx xx", "(a) m,n", _xx("a")),
    ("ryy yy", "(a) m,n", _yy("a")),
    ("rzz zz RZZ", "(a) m,n", _zz("a")),
    ("rzx", "(a) m,n", f"h n; {_zz('a')} h n;"),
    ("iswap", "m,n", _xx("-pi/2") + _yy("-pi/2")),
    ("ecr", "m,n", f"h n; {_zz('pi/2')} h n; x m;"),
    # Braket's
    ("i", "m", "id m;"),
    ("si", "m", "sdg m;"),
    ("ti", "m", "tdg m;"),
    ("v", "m", "sx m;"),
    ("phaseshift", "(a) m", "p(a) m;"),
    ("gpi", "(a) m", _about("a", "x m;")),
    ("gpi2", "(a) m", _about("a", "rx(pi/2) m;")),
    ("cnot", "m,n", "cx m,n;"),
    ("ccnot", "l,m,n", "ccx l,m,n;"),
    ("cphaseshift00", "(a) m,n", "x m; x n; cp(a) m,n; x m; x n;"),
    ("cphaseshift01", "(a) m,n", "x m; cp(a) m,n; x m;"),
    ("cphaseshift10", "(a) m,n", "x n; cp(a) m,n; x n;"),
    ("pswap", "(a) m,n", "swap m,n; cx m,n; p(a) n; cx m,n;"),
    ("xy", "(a) m,n", _xx("-a/2") + _yy("-a/2")),
    ("ms", "(a,b,c) m,n", _about("a", _about("b", _xx("c"), "n"))),
    # pytket's, from Quantinuum's hqslib1.inc
    ("Rz", "(a) m", "rz(a) m;"),
    ("ZZ", "m,n", _zz("pi/2")),
    ("Rxxyyzz", "(a,b,c) m,n", _xx("a") + _yy("b") + _zz("c")),
)

# What follows "gate NAME" in the definition of each.
DEFINITIONS = {
    name: f"{operands} {{ {body} }}" for names, operands, body in _GATES for name in names.split()
}
