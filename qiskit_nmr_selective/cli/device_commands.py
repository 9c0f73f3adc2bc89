"""The subcommands that drive a spectrometer: calibrate and run."""

from argparse import Namespace

from .. import plots
from ..basics import files
from ..basics.extras import import_extra
from ..devices import Calibration, Device, FolderDevice, SimulatedDevice, SpinQDevice
from ..devices.arrivals import TEMPLATES
from ..experiment.quantities import PROCESS
from ..export.console import Console, changed, for_molecule
from ..molecule import Molecule
from .arguments import flags_by_keyword
from .experiment_commands import planned, require_free, show_answer
from .flags import DEVICES
from .inputs import keywords_for, note_names, read_molecule
from .outcomes import as_png
from .printing import printable, row, show_calibration, show_written

_PICTURE = "calibration.png"
# The flags that each kind of device needs, and those that it may have besides.
_OWN_FLAGS = {
    "simulated": ((), ()),
    "spinq": (("host", "account"), ("port", "timeout_s")),
    **dict.fromkeys(TEMPLATES, (("console_folder",), ("timeout_s",))),
}
_DEVICE_FLAGS = ("host", "account", "port", "console_folder", "timeout_s")


def run_calibrate(options: Namespace) -> None:
    molecule = read_molecule(options)
    _require_outputs(options, _PICTURE, options.molecule)
    with _connected(options, options.device or "simulated", molecule, None) as device:
        device.console = _with_flags(device.console, options)
        found = device.calibrate(molecule, **keywords_for(Device.calibrate, options))
    found.save(options.out)
    row("device", options.device or "simulated")
    print(*map(printable, str(found).split("\n")), sep="\n")
    show_written([options.out])
    if options.plots:
        picture = {_PICTURE: as_png(plots.plot_calibration(found))}
        show_written(files.write_folder(options.plots, picture, options.overwrite))


def run_on_device(options: Namespace) -> None:
    if (options.calibration is None) == (options.molecule is None):
        raise ValueError("give either --calibration, which is better, or --molecule")
    if options.shots and (options.observable or options.readout == PROCESS):
        flag = "--observable" if options.observable else "--readout process"
        raise ValueError(f"{flag} gives no probabilities to draw --shots from")
    _require_outputs(
        options, "outcome.png", options.calibration or options.molecule, *options.circuit
    )
    today = Calibration.load(options.calibration) if options.calibration else None
    molecule = today.molecule if today else read_molecule(options)
    note_names(options, molecule)
    kind = options.device or (_kind_of(today) if today else "simulated")
    console = _with_flags(today.console, options) if today else None
    with _connected(options, kind, molecule, console) as device:
        console = console or for_molecule(_with_flags(device.console, options), molecule)
        backend, order = planned(options, molecule, console, device)
        job = backend.run(
            order, folder=options.folder, shots=options.shots, seed_simulator=options.seed
        )
        experiment, outcomes = job.experiment, job.outcomes()
    row("device", kind)
    show_calibration(console, molecule)
    row("runs", str(len(experiment.runs)) + f", kept in {job.folder}" * bool(job.folder))
    facts: dict[str, object] = {"device": kind}
    counts = []
    if options.shots:
        result = job.result()
        counts = [dict(sorted(result.get_counts(k).items())) for k in range(len(outcomes))]
        facts["counts"] = counts if experiment.sweep else counts[0]
    show_answer(options, experiment, outcomes if experiment.sweep else outcomes[0], facts)
    for own in counts:
        row("counts", "  ".join(f"{key}: {count}" for key, count in own.items()))


def _require_outputs(options: Namespace, picture: str, *inputs: str) -> None:
    """Before any time is spent at the spectrometer."""
    require_free(options, *inputs)
    if options.out:
        files.require_folder(files.as_path(options.out).parent, options.out)
    if options.plots:
        import_extra("matplotlib", "plot")
        if not options.overwrite:
            files.require_unused(options.plots, [picture])


def _kind_of(calibration: Calibration) -> str:
    if calibration.device == SimulatedDevice.__name__:
        return "simulated"
    if calibration.console.format not in DEVICES:
        raise ValueError(
            f"the calibration is of a {calibration.device}, which only Python can drive. For a "
            "trial, give --device simulated."
        )
    return calibration.console.format


def _with_flags(console: Console, options: Namespace) -> Console:
    return changed(console, **keywords_for(Console, options))


def _connected(
    options: Namespace, kind: str, molecule: Molecule, console: Console | None
) -> Device:
    """`console` is that of a calibration."""
    needed, allowed = _OWN_FLAGS[kind]
    for name in _DEVICE_FLAGS:
        flag, is_given = flags_by_keyword()[name], vars(options)[name] is not None
        if name in needed and not is_given:
            raise ValueError(f"--device {kind} needs {flag}")
        if is_given and name not in (*needed, *allowed):
            raise ValueError(f"{flag} is not for --device {kind}")
    given = {name: value for name in allowed if (value := vars(options)[name]) is not None}
    if kind == "simulated":
        profile = console.to_dict().get("rf_profile") if console else options.rf_profile
        return SimulatedDevice(molecule, rf_profile=profile, seed=vars(options).get("seed"))
    if kind == "spinq":
        return SpinQDevice(options.host, account=options.account, **given)
    stated = console if console is not None and console.format == kind else kind
    return FolderDevice(options.console_folder, stated, **given)
