"""A SpinQ Gemini Lab on the network."""

import time
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral

import numpy as np

from ..basics import checks, files
from ..experiment import Run, read_fid
from ..experiment.runs import named
from ..export.console import Console
from ..export.run_queue import RunQueue
from ..export.vendors import spinq
from ..schedule.spectrometer import SPINQ_CHANNELS
from ..simulation import Signal
from .device import Device
from .driver import Sleep
from .errors import DeviceError
from .password import Password
from .spinq_link import SpinQLink, client

_LEAST_POINTS = 0.99  # of those asked for; the device may send one too few
_RATE_TOLERANCE = 0.1  # a rate that is nearer to the one asked for is taken as the axis shows it
_LAST_PORT = 65_535


class SpinQDevice(Device):
    """Logs in to a Gemini Lab, and takes its stated 90-degree pulses. It needs the extra "spinq".

    After a broken connection, the next job logs in again. The vendor's protocol is not encrypted,
    so use a network that you trust.

    Args:
        host: The name or address of the device's computer.
        port: That of the device's software.
        account: The name to log in with.
        password: By default from the environment variable SPINQ_PASSWORD, or else from a prompt.
        timeout_s: How much longer than planned a run may take, with any wait in the device's queue.
    """

    _calibrates_quickly = True

    def __init__(
        self,
        host: str,
        port: int = 8181,
        account: str = "",
        password: str | None = None,
        *,
        timeout_s: float = 300.0,
    ) -> None:
        for name, text in (("host", host), ("account", account)):
            if not checks.text(text, name).strip():
                raise ValueError(f"give the device's {name}, as {name}=...")
        # The value is not shown, since misplaced arguments could make it the password.
        if not isinstance(port, Integral) or not 0 < port <= _LAST_PORT:
            raise ValueError(f"port must be a whole number from 1 to {_LAST_PORT}")
        checks.positive(timeout_s, "timeout_s")
        client()
        secret = Password(password, f"Password of {account} on {host}: ")
        self._login: tuple[str, int, str, Password] = host, port, account, secret
        del password  # some tracebacks show the local variables
        self._link: SpinQLink | None = SpinQLink(*self._login)
        try:
            super().__init__(_stated_console(self._link), timeout_s=timeout_s)
        except BaseException:
            self._hang_up()
            raise

    def __repr__(self) -> str:
        host, port, account, _ = self._login
        return f"<SpinQDevice at {host}:{port} as {account}>"

    def play(self, queue: RunQueue, wait: Sleep) -> Iterator[Signal]:
        if self._link is None or not self._link.is_open:
            self._hang_up()
            self._link = SpinQLink(*self._login)
        link = self._link
        self._stated = _stated_console(link)  # it may have lowered its power since
        super()._require_suited(queue)
        for run in queue.runs:
            try:
                signal = _acquired(link, run, queue, wait)
            except BaseException:
                self._hang_up()  # so that an abandoned task's messages cannot reach the next
                raise
            yield signal

    def close(self) -> None:
        """Cancel the jobs that have not ended, and log out."""
        super().close()
        self._hang_up()

    def _timeout_for(self, queue: RunQueue) -> float:
        """After a pause for a long recycle delay, the device may add its own wait to each scan."""
        is_paused = queue.recycle_s > spinq.LONGEST_RECYCLE_S
        return self.timeout_s + is_paused * queue.scans * spinq.LONGEST_RECYCLE_S

    def _hang_up(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            link.close()

    def _require_suited(self, queue: RunQueue) -> None:
        if others := sorted(set(queue.molecule.channels) - set(SPINQ_CHANNELS)):
            raise ValueError(f"a Gemini Lab has channels for 1H and 31P, and none for {others[0]}")
        super()._require_suited(queue)
        for run in queue.runs:
            with files.naming(named(run)):
                spinq.segments_by_path(run.schedule, queue.console)


def _stated_console(link: SpinQLink) -> Console:
    p90_s, percent = {}, {}
    try:
        for number, isotope in enumerate(SPINQ_CHANNELS, 1):
            width, amplitude = f"ppsParam.width_Q{number}", f"pulseParam.am_Q{number}"
            p90_s[isotope] = checks.positive(float(link.stated(width) or 0), width) / 1e6
            percent[isotope] = checks.positive(float(link.stated(amplitude) or 0), amplitude)
        return Console("spinq", p90_s=p90_s, p90_percent=percent)
    except (TypeError, ValueError) as error:
        raise DeviceError(
            f"the device states no usable 90-degree pulse ({error}). Run its own calibration first."
        ) from None


def _acquired(link: SpinQLink, run: Run, queue: RunQueue, wait: Sleep) -> Signal:
    """The client has no number of scans, so each is a task.

    A device may count its own wait from the previous task, and a pause then adds nothing to it. So
    a recycle delay that is too long for the device is paused for in full.
    """
    rest_s = min(queue.recycle_s, spinq.LONGEST_RECYCLE_S)
    parameters = spinq.task_parameters(run, rest_s, queue.console)
    segments, scans = spinq.segments_by_path(run.schedule, queue.console), []
    for _ in range(queue.scans):
        if queue.recycle_s > rest_s:
            wait(link.idle_since_s + queue.recycle_s - time.monotonic())
        scans.append(read_fid(link.play(parameters, segments, wait)))
    for scan in scans:
        if (
            abs(scan.dwell_s / run.dwell_s - 1) > _RATE_TOLERANCE
            or scan.dwell_s != scans[0].dwell_s
        ):
            raise DeviceError(
                f"the device was asked to sample at {1 / run.dwell_s:.0f} Hz, but the time axis of "
                f"its FID shows {1 / scan.dwell_s:.0f} Hz"
            )
    if (points := min(len(scan.fid) for scan in scans)) < _LEAST_POINTS * run.points:
        raise DeviceError(f"the device sent {points} of the {run.points} points")
    return replace(
        scans[0],
        carrier_hz=run.schedule.carriers_hz[run.observe],
        fid=np.mean([scan.fid[:points] for scan in scans], 0),
        recycle_s=queue.recycle_s,
        clipped=any(scan.clipped for scan in scans),
    )
