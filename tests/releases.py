"""Describes the package's public surface. As a script, it adds a release to the record.

    python tests/releases.py NAME

The record has three kinds of line, and a later release adds only what is new:

    SUBJECT(PARAMETERS)    a call that must keep working
    SUBJECT has WORDS      attributes, options or flags that must stay
    SUBJECT needs WORDS    all that a subclass or a command line has to give
"""

import argparse
import ast
import importlib
import inspect
import re
import sys
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from types import MethodType
from unittest.mock import patch

from qiskit.providers import JobV1

import qiskit_nmr_selective as package
from qiskit_nmr_selective import cli

RECORD = Path(__file__).parent / "fixtures" / "releases.txt"


class Surface:
    """Of the package as it is imported. Each dictionary goes by the subject."""

    def __init__(self):
        self.calls, self.has, self.needs = {}, defaultdict(set), {}
        for module in _public_modules():
            prefix = module.__name__.removeprefix(package.__name__).lstrip(".")
            self.has[prefix or package.__name__] = set(module.__all__)
            for name in module.__all__:
                self._add_name(f"{prefix}.{name}".lstrip("."), getattr(module, name))
        # The classes of jobs have no public name, but `run` returns them.
        for job in _own_subclasses(JobV1):
            self._add_members("job", job)
        self.has["NMRBackend.options"] = set(package.NMRBackend("chloroform").options)
        if "devices" in self.has:
            backend = package.NMRBackend("chloroform", device=package.devices.SimulatedDevice())
            self.has["NMRBackend.options with a device"] = set(backend.options)
        self._add_command(_parser(), "nmr-selective")

    def _add_name(self, subject, value):
        if inspect.isclass(value) and inspect.isfunction(value.__init__):
            # The signature of the class itself may be that of Qiskit's metaclass.
            self.calls[subject] = inspect.signature(MethodType(value.__init__, value))
        else:
            with suppress(TypeError, ValueError):  # a constant, or a warning, has no signature
                self.calls[subject] = inspect.signature(value)
        if inspect.isclass(value):
            self._add_members(subject, value)
        if inspect.isabstract(value):
            self.needs[subject] = set(value.__abstractmethods__)

    def _add_members(self, subject, cls):
        for base in filter(_is_own, cls.__mro__):
            names = {*vars(base), *inspect.get_annotations(base), *_assigned_to_self(base)}
            for name in (name for name in names if not name.startswith("_")):
                if inspect.isroutine(member := getattr(cls, name, None)) and callable(member):
                    self.calls[f"{subject}.{name}"] = inspect.signature(member)
                else:
                    self.has[subject].add(name)

    def _add_command(self, parser, subject):
        """A word is --switch, --flag=, --flag=choice, <argument> or <argument>... for several."""
        self.needs[subject] = set()
        for action in parser._actions:
            if isinstance(action.choices, dict):
                for name, subparser in action.choices.items():
                    self._add_command(subparser, f"{subject} {name}")
                continue
            if action.option_strings:
                ends = [""] if action.nargs == 0 else [f"={c}" for c in action.choices or [""]]
                words = [flag + end for flag in action.option_strings for end in ends]
            else:
                words = [
                    f"<{action.dest}>",
                    *[f"<{action.dest}>..."] * (action.nargs in ("+", "*")),
                ]
            self.has[subject].update(words)
            if action.required and action.nargs not in ("?", "*"):
                self.needs[subject].add(words[0].partition("=")[0])


def _public_modules():
    root = Path(package.__file__).parent
    for path in [
        root / "__init__.py",
        *sorted([*root.glob("*/__init__.py"), *root.glob("[a-z]*.py")]),
    ]:
        name = ".".join(path.relative_to(root.parent).with_suffix("").parts)
        if "__all__" in path.read_text("utf-8"):
            yield importlib.import_module(name.removesuffix(".__init__"))


def _is_own(cls):
    return cls.__module__.startswith(package.__name__)


def _own_subclasses(cls):
    for subclass in cls.__subclasses__():
        yield from [subclass] * _is_own(subclass)
        yield from _own_subclasses(subclass)


def _assigned_to_self(cls):
    """The attributes that only an instance has."""
    nodes = ast.walk(ast.parse(inspect.getsource(cls)))
    stored = [n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)]
    return {node.attr for node in stored if ast.unparse(node.value) == "self"}


def _parser():
    """Caught as the command is about to parse, so that it may live in any module."""
    with (
        patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse,
        suppress(SystemExit),
    ):
        parse.side_effect = SystemExit
        cli.main([])
    return parse.call_args.args[0]


def written(signature):
    """Without annotations or private keywords, and with ... for each default."""
    bare = [
        each.replace(
            annotation=each.empty, default=each.empty if each.default is each.empty else ...
        )
        for each in signature.parameters.values()
        if not each.name.startswith("_")
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "...")


def recorded():
    """Each line as its subject, its kind ("call", "has" or "needs") and the rest."""
    for line in RECORD.read_text("utf-8").splitlines():
        if match := re.fullmatch(r"([\w.]+)(\(.*\))", line):
            yield match[1], "call", match[2]
        elif line and not line.startswith("#"):
            subject, kind, words = re.fullmatch(r"(.+?) (has|needs)\b ?(.*)", line).groups()
            yield subject, kind, words


def record(name):
    surface, known, lines = Surface(), set(recorded()), []
    for subject, signature in surface.calls.items():
        if (subject, "call", written(signature)) not in known:
            lines.append(subject + written(signature))
    for subject, words in surface.has.items():
        old = {word for *key, rest in known if key == [subject, "has"] for word in rest.split()}
        if words - old:
            lines.append(" ".join([subject, "has", *sorted(words - old)]))
    for subject, words in surface.needs.items():
        if (subject, "needs", " ".join(sorted(words))) not in known:
            lines.append(" ".join([subject, "needs", *sorted(words)]))
    with RECORD.open("a", encoding="utf-8") as file:
        print(f"\n# Release {name}", *sorted(lines), sep="\n", file=file)


if __name__ == "__main__":
    record(*sys.argv[1:])
