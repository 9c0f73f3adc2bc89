"""One connection to a Gemini Lab, through the vendor's client spinqlablink 1.0.2.

It works round these faults of the client:

- It handles one frame for each read of the socket. The others that arrived are handled here too.
- Its waits have no timeout or miss a broken connection, and its `get_experiment_status` fails. So
  the state of the task is polled here.
- It only logs a refused login, and it hangs up badly after a refused task or an update of the
  device's queue. So those messages have handlers here.
- It fails our task when anyone's is removed, and takes a task for done before its charts have come.
- It hangs up if a message takes more than 1 s to send, as thousands of segments may.
- It leaves the socket open after the device has hung up.
- It imports Qt for a plot, which fails on a computer without graphics libraries.
"""

import logging
import socket
import sys
import time
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from queue import Empty
from types import ModuleType
from typing import Any

from ..basics.extras import import_extra
from .driver import Sleep
from .errors import DeviceError
from .password import Password

_POLL_S = 0.02
_IDLE_S = 1.0  # how often a thread with nothing to send looks whether the link is closed
_LOGIN_S, _LOGOUT_S = 10.0, 1.0  # the longest waits for an answer
_CHARTS_S = 30.0  # after a task has finished; one lab allows its device 10 s
_PLOT_MODULES = ("pyqtgraph", "pyqtgraph.Qt")


@cache
def client() -> ModuleType:
    """The vendor's package. Its log is silenced, since every failure is reported here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of pydantic
        stand_ins = _plot_stand_ins() if find_spec("spinqlablink") else {}
        sys.modules.update(stand_ins)
        try:
            package = import_extra("spinqlablink", "spinq")
        finally:
            for name in stand_ins:
                del sys.modules[name]
        import_module("spinqlablink.experiment.exp_layer_physical")
    for logger in package.LoggerManager._loggers.values():
        logger.setLevel(logging.CRITICAL)
    return package


def _plot_stand_ins() -> dict[str, ModuleType]:
    """Empty modules, if the real ones cannot be loaded."""
    with suppress(Exception):  # pyqtgraph raises more than ImportError
        import_module(_PLOT_MODULES[-1])
        return {}
    stand_ins = {name: ModuleType(name) for name in _PLOT_MODULES}
    vars(stand_ins[_PLOT_MODULES[-1]])["QtWidgets"] = None
    return stand_ins


class SpinQLink:
    """It has logged in, and heard the device's parameters and state, once it is made.

    Attributes:
        idle_since_s: When its last task ended, or else the login, on `time.monotonic`.
    """

    def __init__(self, host: str, port: int, account: str, password: Password) -> None:
        self._address, self._password = f"{host}:{port}", password
        self._link = link = client().SpinQLabLink(host, port, account, password.reveal())
        self._refusal: str | None = None
        self._heard: set[str] = set()
        self._lock_was_lost = False
        link.device.register_observer(self._on_update)
        link.connection.set_message_callback(self._on_bytes)
        link.connection._send_worker = self._send_patiently
        link.handler_map["s_post_exp_queue_update"] = lambda _: None
        self._watch(link.handler_map, "s_user_login_res", "the login")
        try:
            self._log_in()
        except BaseException:
            self.close()
            raise
        finally:
            link.password = ""
        self.idle_since_s = time.monotonic()

    @property
    def is_open(self) -> bool:
        return bool(self._link.connection.connected and self._link.connection._running)

    def stated(self, path: str) -> Any:
        """One of the device's parameters, such as "pulseParam.am_Q1", or None."""
        return self._link.device.params.get_param(path)

    def play(
        self,
        parameters: Mapping[str, Any],
        segments: list[list[dict[str, float]]],
        wait: Sleep,
    ) -> dict[str, Any]:
        """One task's result. After an error the link must be closed, as the task may go on."""
        link, package = self._link, client()
        self._lock_was_lost = False
        self._require_ready()
        task, own = link.register_experiment(package.ExperimentType.PHYSICAL_LAYER_EXPERIMENT)
        self._watch(link.exp_handler_map, "s_add_exp_task_res", "the task")
        link.exp_handler_map["s_post_exp_removed"] = partial(_on_removal, task)
        for name, value in parameters.items():
            setattr(own, name, value)
        own.pulses = [
            package.Pulse(path=path, **segment)
            for path, of_path in enumerate(segments)
            for segment in of_path
        ]
        link.run_experiment()
        while True:
            # In this order, since a device may hang up right after its last message.
            was_open, state = self.is_open, task.get_status()
            if state in ("COMPLETED", "FAILED"):
                break
            self._require_connected(was_open)
            wait(_POLL_S)
        self.idle_since_s = time.monotonic()
        if self._lock_was_lost:
            raise DeviceError("the device lost its lock during the run, so its data are not kept")
        if state == "FAILED":
            raise DeviceError("the device ended the task with an error. Its own screen may say why")
        self._await_fid(task, wait)
        link.deregister_experiment()
        return dict(task.get_result())

    def close(self) -> None:
        link, connection = self._link, self._link.connection
        if self.is_open and link.is_logged_in:
            link.logout()
            end_s = time.monotonic() + _LOGOUT_S
            while self.is_open and link.is_logged_in and time.monotonic() < end_s:
                time.sleep(_POLL_S)
        link.heartbeat_manager.stop()
        connection.connected = link.is_connected = False  # which ends the client's threads
        if connection.socket is not None:
            with suppress(OSError):
                connection.socket.shutdown(socket.SHUT_RDWR)
            connection.socket.close()

    def _log_in(self) -> None:
        if self._link.connect() is False:
            raise DeviceError(
                f"cannot connect to {self._address}. Check the address and the network, and that "
                "the device's software is running."
            )
        end_s = time.monotonic() + _LOGIN_S
        while not (self._link.is_logged_in and self._heard >= {"params", "status"}):
            self._require_connected(self.is_open)
            if time.monotonic() > end_s:
                what = "its parameters and state" if self._link.is_logged_in else "an answer"
                raise DeviceError(
                    f"{self._address} has not sent {what} within {_LOGIN_S:g} s of the login. "
                    "Check that it is a Gemini Lab, and that its spectrometer is on."
                )
            time.sleep(_POLL_S)

    def _await_fid(self, task: Any, wait: Sleep) -> None:
        while True:
            was_open = self.is_open
            if any({"fidRe", "fidIm"} <= charts.keys() for charts in task.result.graph):
                return
            self._require_connected(was_open)
            if time.monotonic() > self.idle_since_s + _CHARTS_S:
                raise DeviceError(
                    f"the device finished the task, but has sent no FID within {_CHARTS_S:g} s"
                )
            wait(_POLL_S, "the device has finished the task, but has not sent its FID")

    def _send_patiently(self) -> None:
        """The client's sending thread. The run's own timeout ends a wait, by closing the link."""
        connection, unsent = self._link.connection, memoryview(b"")
        while self.is_open:
            try:
                unsent = unsent or memoryview(connection._send_queue.get(timeout=_IDLE_S) or b"")
                unsent = unsent[connection.socket.send(unsent) :]
            except (Empty, TimeoutError):
                continue
            except OSError:
                connection.connected = False

    def _require_connected(self, was_open: bool) -> None:
        if self._refusal:
            raise DeviceError(self._refusal)
        if not was_open:
            raise DeviceError(f"the connection to {self._address} broke")

    def _require_ready(self) -> None:
        status = self._link.device.status
        if not status.connected:
            raise DeviceError("the device's software has no connection to its spectrometer")
        if not status.lock_state:
            raise DeviceError("the device has lost its lock. Wait until it has locked again")

    def _watch(self, handlers: dict[str, Any], message: str, request: str) -> None:
        """Note a refusal, in place of the client's handler."""
        accept = handlers[message]

        def handle(data: Mapping[str, Any]) -> None:
            if data.get("code") == 0:
                accept(data)
            else:
                reason = self._password.hidden_in(str(data.get("message") or data.get("code")))
                self._refusal = f"{self._address} refused {request}: {reason!r:.200}"

        handlers[message] = handle

    def _on_update(self, device: Any, kind: str) -> None:
        self._heard.add(kind)
        if kind == "status" and not device.status.lock_state:
            self._lock_was_lost = True

    def _on_bytes(self, data: bytes) -> None:
        protocol = self._link.protocol
        while waiting := len(protocol.remaining_data) + len(data):
            self._link._handle_received_message(data)
            if len(protocol.remaining_data) == waiting:  # the rest of a frame is still to come
                return
            data = b""


def _on_removal(task: Any, data: Mapping[str, Any]) -> None:
    """A finished task may leave the device's queue before its charts have come."""
    if data.get("taskId", task.id) == task.id and task.get_status() != "COMPLETED":
        task.handle_exp_removed(data)
