"""The TopSpin script that acquires an experiment's runs.

TopSpin runs it as Python 2. Its commands raise nothing when they fail, so the script reads back
what each should have done.
"""

from ..formatting import PulseProgram, content_name
from ..run_queue import RunQueue
from ..templates import OFFSET_TOLERANCE_HZ, POWER_TOLERANCE, pulsed_channels

_SCRIPT = """\
# For TopSpin. It acquires every run into a new dataset, under the run's number.
# Make a 1D dataset for each of TEMPLATES, with its isotopes on f1, f2 and so on, and with its
# carriers, powers and gain. An isotope needs the same carrier and power in all of them.
# Give them successive numbers, stop the spinning, open the first, and run this script.
import os

TEMPLATES = {templates}
# An isotope's power or offset, as (template, parameter) for each channel that it is on.
POWERS = {powers}
OFFSETS = {offsets}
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


def read_settings(places):
    settings = []
    for offset, parameter in places:
        template = templates[TEMPLATES[offset][0]]
        open_dataset(template)
        where = "%s in dataset %s" % (parameter, template[1])
        try:
            settings.append((where, float(GETPAR(parameter))))
        except (TypeError, ValueError):
            require(False, "Cannot read %s." % where)
    return settings


def require_alike(isotope, settings, tolerance):
    own, wanted = settings[0]
    for where, value in settings[1:]:
        advice = "Set %s to %s, like %s: both are for %s." % (where, wanted, own, isotope)
        require(abs(value - wanted) <= tolerance, advice)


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
    advice = "Dataset %s is not 1D. Make the template from a 1D dataset." % template[1]
    require(str(GETPAR("PARMODE")).strip() in ("0", "1D"), advice)
    for index, isotope in enumerate(isotopes):
        nucleus = "NUC%d" % (index + 1)
        advice = "Set %s to %s in dataset %s, with edasp." % (nucleus, isotope, template[1])
        require(agrees(GETPAR(nucleus), nucleus, isotope), advice)
for isotope, places in POWERS:
    settings = read_settings(places)
    where, watts = settings[0]
    require(watts > 0, "Set %s to the power of the 90-degree pulse on %s." % (where, isotope))
    require_alike(isotope, settings, {power_tolerance} * watts)
for isotope, places in OFFSETS:
    require_alike(isotope, read_settings(places), {offset_tolerance_hz})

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
    powers, offsets = [], []
    for isotope, own, others in pulsed_channels(templates, queue.molecule.channels):
        places = [(channel.template, channel.position + 1) for channel in (own, *others)]
        offsets.append((isotope, [(template, f"O{k}") for template, k in places]))
        if not queue.console.p90_watts(isotope):  # or else the programs state the power
            powers.append((isotope, [(template, f"PLW {k}") for template, k in places]))
    return _SCRIPT.format(
        templates=templates,
        powers=powers,
        offsets=offsets,
        power_tolerance=POWER_TOLERANCE,
        offset_tolerance_hz=OFFSET_TOLERANCE_HZ,
        runs=runs,
        numbers=numbers,
        tag=tag,
    )
