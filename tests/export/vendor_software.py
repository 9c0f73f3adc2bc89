"""Stand-ins for TopSpin and VnmrJ that run a queue.

Each takes its templates as lists of isotopes by channel, and calls `acquire(parameters, folder)`
for each run. A queue that stops raises AbortedError with its message.
"""

import re
from pathlib import Path
from types import SimpleNamespace

from playback import GAUSS_PER_CM_AND_DAC, AbortedError

# How a lab has set each isotope, on whichever channel: watts, dB, and the offset in Hz.
SETTINGS = {"1H": (12.5, 56, 2100.5), "31P": (80, 59, -340), "13C": (70, 60, 9000)}


def settings_of(isotope):
    return SETTINGS.get(isotope, (20, 55, 0))


def topspin_template(isotopes):
    template = {"PARMODE": "0"}
    for k, isotope in enumerate(isotopes, 1):
        watts, _, offset_hz = settings_of(isotope)
        template |= {f"NUC{k}": isotope, f"PLW {k}": str(watts), f"O{k}": str(offset_hz)}
    return template


def vnmrj_template(isotopes):
    """A third isotope is decoupled."""
    template = {"gain": 30, "gzcal": GAUSS_PER_CM_AND_DAC, "spin": 0, "arraydim": 1}
    template |= {"solvent": "cdcl3", "dm": "nnn", "dpwr": 40, "dpwr2": 40}
    template |= {"dm2": "nyy"} if len(isotopes) > 2 else {}
    names = [("tn", "tpwr", "tof"), ("dn", "pwxlvl", "dof"), ("dn2", "pwx2lvl", "dof2")]
    for (nucleus, power, offset), isotope in zip(names, isotopes, strict=False):
        template[nucleus] = isotope.lstrip("0123456789") + re.match(r"\d+", isotope)[0]
        _, template[power], template[offset] = settings_of(isotope)
    return template


class TopSpin:
    """Its commands are its methods in capitals. As in TopSpin, one that fails raises nothing."""

    def __init__(self, home, templates, acquire):
        self.home, self.acquire, self.opened = home, acquire, ("templates", "7")
        self.datasets = {
            ("templates", str(number)): topspin_template(isotopes)
            for number, isotopes in enumerate(templates, 7)
        }
        self.status = {}

    def run(self, folder):
        commands = {name: getattr(self, name) for name in dir(self) if name.isupper()}
        exec((folder / "nmrsel_queue.py").read_text(), commands)

    def CURDATA(self):
        return [*self.opened, "1", str(self.home)]

    def RE(self, dataset):
        if tuple(dataset[:2]) in self.datasets:
            self.opened = tuple(dataset[:2])

    def WR(self, dataset):
        self.datasets[tuple(dataset[:2])] = dict(self.datasets[self.opened])
        self.status = {"PULPROG": "zg30", "NS": "1"}
        Path(self.home, *dataset[:2]).mkdir(parents=True)
        Path(self.home, *dataset[:2], "fid").write_text("the template's")

    def GETPAR(self, name):
        return self.datasets[self.opened].get(name, "off")

    def GETPARSTAT(self, name):
        return self.status[name]

    def PUTPAR(self, name, value):
        self.datasets[self.opened][name] = f"{1.004 * float(value):.2f}" if name == "SWH" else value

    def ZG(self):
        self.status = dict(self.datasets[self.opened])
        self.acquire(self.status, Path(self.home, *self.opened))
        return SimpleNamespace(getResult=lambda: 0)

    def ERRMSG(self, message):
        self.message = message

    def EXIT(self):
        raise AbortedError(self.message)


class VnmrJ:
    """Interprets the little of its macro language that a queue needs."""

    def __init__(self, home, templates, acquire):
        self.folder, self.acquire = home, acquire
        self.templates = {
            home / f"nmrsel_{isotopes[0]}": vnmrj_template(isotopes) for isotopes in templates
        }
        self.current, self.shared, self.probe = {}, {"pfgon": "nny", "gradtype": "nnp"}, {}
        self.compiled, self.submitted = set(), None

    def run(self, folder):
        text, arguments = re.sub(r'".*"', "", (folder / "nmrsel_queue").read_text()), {"$#": 0}
        while True:
            self.locals = arguments
            self.tokens = re.findall(r"'[^']*'|[$\w.#]+|<>|<=|\S", text)[::-1]
            self.submitted = None
            self.block(True)
            if self.submitted is None:
                return
            self.folder = self.folder / "elsewhere"  # the user goes on working meanwhile
            number = re.fullmatch(r"nmrsel_queue\((\d+)\)", self.submitted["wexp"])[1]
            arguments = {"$#": 1, "$1": int(number)}

    def take(self, token):
        return self.tokens[-1:] == [token] and self.tokens.pop()

    def block(self, active):
        while self.tokens and self.tokens[-1] not in ("else", "endif"):
            name = self.tokens.pop()
            if name == "if":
                holds = self.expression(active)
                assert self.take("then")
                self.block(active and holds)
                if self.take("else"):
                    self.block(active and not holds)
                assert self.take("endif")
            elif self.take("="):
                value = self.expression(active)
                if active:
                    self.assign(name, value)
            else:
                arguments = self.operand(active) if self.tokens[-1] == "(" else ()
                target = self.take(":") and self.tokens.pop()
                result = getattr(self, name)(*arguments) if active else None
                if target and result is not None:
                    self.assign(target, result)

    def assign(self, name, value):
        known = name in self.current or name in ("seqfil", "sw", "np", "d1", "nt", "ss", "wexp")
        assert known or name.startswith("$"), f"{name} must be created first"
        (self.current if known else self.locals)[name] = value

    def expression(self, active):
        spellings = {"=": "==", "<>": "!="}
        parts = [self.operand(active)]
        while self.tokens and self.tokens[-1] in (*spellings, *"+*/<>", "<=", "and", "or"):
            operator = self.tokens.pop()
            parts += [spellings.get(operator, operator), self.operand(active)]
        code = (part if index % 2 else repr(part[0]) for index, part in enumerate(parts))
        return eval(" ".join(code)) if active else None

    def operand(self, active):
        """As a tuple, since brackets may hold several."""
        token = self.tokens.pop()
        if token == "(":
            values = [self.expression(active)]
            while self.take(","):
                values.append(self.expression(active))
            assert self.take(")")
            return tuple(values)
        if token[0] in "'0123456789":
            return (eval(token),)
        return ((self.shared | self.current | self.locals)[token] if active else None,)

    def pwd(self):
        return str(self.folder)

    def exists(self, name, kind, tree="current"):
        if kind == "file":
            return int((self.folder / name).exists())
        return int(name in (self.shared if tree == "global" else self.current))

    def create(self, name, kind):
        assert name not in self.current
        self.current[name] = {"real": 0, "string": ""}[kind]

    def on(self, name):
        return int(self.current[name] != "n")

    def substr(self, text, first, length):
        assert first + length - 1 <= len(text), "what VnmrJ then gives is not known"
        return text[first - 1 :][:length]

    def getparam(self, name, section):
        return self.probe.get(section + name)

    def write(self, _, message, *values):
        self.message = message % values

    def abort(self):
        raise AbortedError(self.message)

    def mkdir(self, name):
        (self.folder / name).mkdir()

    def rtp(self, name):
        self.current = dict(self.templates[self.folder / name])

    def seqgen(self, name):
        self.compiled.add(name)

    def au(self):
        assert self.current["seqfil"] in self.compiled
        self.submitted = self.current

    def svf(self, name):
        assert (self.folder / name).parent.is_dir()
        self.acquire(self.current, self.folder / f"{name}.fid")
