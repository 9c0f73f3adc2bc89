"""The TopSpin script that acquires an experiment's runs.

TopSpin runs it as Python 2. Its commands raise nothing when they fail, so the script reads back
what each should have done.
"""

from .formatting import PulseProgram, content_name
from .run_queue import RunQueue

FILE_NAME = "nmrsel_queue.py"
_SCRIPT = """\
# For TopSpin. It acquires every run into a new dataset, under the run's number.
# Make a dataset for each of TEMPLATES, with its isotopes on f1, f2 and so on, and with its
# carriers, powers and gain. Give them successive numbers, open the first, and run this script.
import os

TEMPLATES = {templates}
NUMBERS = "{numbers}".split()
# The observed isotope of each run, and then its parameters.
RUNS = [
{runs}
]
# The share by which TopSpin may move these, to a value that the digitiser has.
ROUNDING = {{"SWH": 0.05, "TD": 0.05}}


def require(condition, message):
    if not condition:
        ERRMSG(message)
        EXIT()


def agrees(found, parameter, value):
    found = str(found).strip("<> ")
    try:
        return abs(float(found) - float(value)) <= 0.01 + ROUNDING.get(parameter, 0) * float(value)
    except ValueError:
        return found == value


def open_dataset(dataset):
    RE(dataset)
    require(list(CURDATA()[:2]) == dataset[:2], "Cannot open %s/%s." % tuple(dataset[:2]))


name, first, procno, folder = CURDATA()[:4]
target = name + "_{tag}"
taken = os.path.exists(os.path.join(folder, target))
require(not taken, target + " exists. Rename it, so that its data are kept.")
templates = {{}}
for offset, isotopes in enumerate(TEMPLATES):
    template = templates[isotopes[0]] = [name, str(int(first) + offset), procno, folder]
    open_dataset(template)
    for index, isotope in enumerate(isotopes):
        nucleus = "NUC%d" % (index + 1)
        advice = "Set %s to %s in dataset %s, with edasp." % (nucleus, isotope, template[1])
        require(agrees(GETPAR(nucleus), nucleus, isotope), advice)

for index, run in enumerate(RUNS):
    isotope = run.split(", ")[0]
    parameters = [entry.split("=") for entry in run.split(", ")[1:]]
    dataset = [target, NUMBERS[index], procno, folder]
    stopped = "The queue stopped at run " + dataset[1] + ": "
    open_dataset(templates[isotope])
    WR(dataset)
    open_dataset(dataset)
    # The copy of the template's FID could be mistaken for this run's.
    copied = os.path.join(folder, target, dataset[1], "fid")
    if os.path.exists(copied):
        os.remove(copied)
    for parameter, value in parameters:
        PUTPAR(parameter, value)
    for parameter, value in parameters:
        fault = "%s could not be set to %s." % (parameter, value)
        require(agrees(GETPAR(parameter), parameter, value), stopped + fault)
    command = ZG()
    require(command is None or command.getResult() != -1, stopped + "zg failed.")
    for parameter in ("PULPROG", "NS"):
        done = agrees(GETPARSTAT(parameter), parameter, dict(parameters)[parameter])
        require(done, stopped + "zg did not acquire all its scans.")
"""


def script(queue: RunQueue, programs: list[PulseProgram], templates: list[list[str]]) -> str:
    """`programs` has one for each run, and `templates` each template's isotopes by channel."""
    rows = []
    for run, program in zip(queue.runs, programs, strict=True):
        parameters = program.parameters | {
            "SWH": f"{1 / run.dwell_s:.4f}",
            "TD": str(2 * run.points),
            "D 1": f"{queue.recycle_s:g}",
            "NS": str(queue.scans),
            "DS": "0",
        }
        # One string, since Jython compiles a whole script into a Java method of at most 64 kB.
        entries = [run.observe, *(f"{name}={value}" for name, value in parameters.items())]
        rows.append(f"    {', '.join(entries)!r},")
    runs, numbers = "\n".join(rows), " ".join(map(str, queue.numbers))
    tag = queue.name or content_name(runs)
    return _SCRIPT.format(templates=templates, runs=runs, numbers=numbers, tag=tag)
