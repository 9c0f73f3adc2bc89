"""A Gemini Lab on the loopback interface. Its messages are the client's own protobuf classes."""

import json
import socket
import threading
import time
from contextlib import suppress

from dense_device import PHOSPHITE, moved, recorded
from virtual_lab import HZ_PER_T

from qiskit_nmr_selective.devices.spinq_link import client
from qiskit_nmr_selective.schedule import Pulse

ACCOUNT, PASSWORD = "lab", "s3cret-w0rd"
SAMPLE = moved(PHOSPHITE, 31, -17)
TRUE_P90_US = {"1H": 46.0, "31P": 34.0}  # at the stated amplitudes
STATED_PERCENT = {"1H": 80, "31P": 100}
MAGIC = bytes.fromhex("cafebabe")


def framed(name, content):
    message = client().connection.message_pb2.BaseMessage(msg_id=name)
    if "points" in content:
        message.chart_data.task_id, message.chart_data.group = content["taskId"], content["group"]
        message.chart_data.chart_name = content["name"]
        for time_ms, value in content["points"]:
            message.chart_data.points.add(x=time_ms, y=value)
    else:
        message.json_data = json.dumps(content)
    body = message.SerializeToString()
    return MAGIC + len(body).to_bytes(4, "big") + body


def events_of(task):
    """Its phases run backwards."""
    lists = {"1H": task["pulse"]["hPulse"], "31P": task["pulse"]["pPulse"]}
    for both in zip(*lists.values(), strict=True):
        (width_us,), waves = {segment["width"] for segment in both}, {}
        for isotope, segment in zip(lists, both, strict=True):
            hz = segment["am"] / STATED_PERCENT[isotope] / (4e-6 * TRUE_P90_US[isotope])
            waves[isotope] = [hz * 1j ** (-segment["phase"] / 90)]
        yield Pulse(1e-6 * width_us, waves)


class LoopbackGemini:
    """It serves one connection at a time, and sends all the frames of an answer at once.

    `faults` maps the number of a task to "hang up", "fail", "refuse", "remove", "unlock",
    "silence", "cut", "half rate", "no charts" or "late charts". It waits `stall_s` before it reads
    a long message. Another user's task is always removed during ours.
    """

    def __init__(self, faults=(), stated_us=40):
        self.faults, self.stated_us, self.tasks, self.logouts = dict(faults), stated_us, [], 0
        self.is_locked, self.has_task, self.late = True, threading.Event(), []
        self.listener, self.stall_s = socket.create_server(("127.0.0.1", 0)), 0
        self.address = self.listener.getsockname()
        self.thread = threading.Thread(target=self.serve, daemon=True)

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
        self.thread.join(5)
        assert not self.thread.is_alive(), "the client has left its connection open"

    def serve(self):
        with suppress(OSError):
            while True:
                connection, _ = self.listener.accept()
                with connection, connection.makefile("rb") as stream, suppress(ConnectionError):
                    while header := stream.read(8):
                        message = client().connection.message_pb2.BaseMessage()
                        size = int.from_bytes(header[4:], "big")
                        time.sleep(self.stall_s * (size > 100_000))
                        message.ParseFromString(stream.read(size))
                        answers = getattr(self, message.msg_id)(json.loads(message.json_data))
                        connection.sendall(b"".join(framed(*answer) for answer in answers))
                        while self.late:
                            time.sleep(0.03)
                            connection.sendall(framed(*self.late.pop(0)))

    def state(self, is_locked):
        return "s_post_device_info", {"connected": True, "lockState": is_locked}

    def heartbeat_req(self, _):
        yield "heartbeat_res", {"code": 0}

    def c_user_logout_req(self, _):
        self.logouts += 1
        yield "s_user_logout_res", {"code": 0}

    def c_user_login_req(self, request):
        if request != {"account": ACCOUNT, "password": PASSWORD}:
            yield "s_user_login_res", {"code": 3, "message": f"{request['password']} is wrong"}
            return
        yield "s_user_login_res", {"code": 0, "sessionId": "7"}
        yield "s_post_exp_queue_update", {"queue": [{"id": "another user's"}]}
        amplitudes = {"am_Q1": STATED_PERCENT["1H"], "am_Q2": STATED_PERCENT["31P"]}
        widths = dict.fromkeys(("width_Q1", "width_Q2"), self.stated_us)
        yield "s_post_device_param", {"pulseParam": amplitudes, "ppsParam": widths}
        yield self.state(self.is_locked)

    def c_add_exp_task_req(self, request):
        self.tasks.append(task := json.loads(request["params"]))
        fault = self.faults.get(len(self.tasks))
        own = {"taskId": str(len(self.tasks)), "group": "exp_layer_physical"}
        self.has_task.set()
        if fault == "hang up":
            raise ConnectionError
        if fault == "refuse":
            yield "s_add_exp_task_res", {"code": 9, "message": "too many segments"}
            return
        yield "s_add_exp_task_res", own | {"code": 0}
        yield "s_post_exp_started", own | {"queue": [{"startTime": 1, "name": "n"}]}
        yield "s_post_exp_removed", {"taskId": own["taskId"] if fault == "remove" else "other"}
        if fault in ("remove", "silence"):
            return
        if fault == "unlock":
            yield from (self.state(False), self.state(True))
        points = task["sampleCount"] // (2 if fault in ("cut", "half rate") else 1)
        charts = self.charts(task, own, points, task["sampleFre"] / (1 + (fault == "half rate")))
        end = (
            "s_post_exp_finished",
            own | {"data": {"isTerminated": fault == "fail", "parameters": {}}},
        )
        if fault == "late charts":
            self.late = [end, ("s_post_exp_removed", own), *charts]
        else:
            yield from [end] if fault in ("fail", "no charts") else [*charts, end]

    def charts(self, task, own, points, rate_hz):
        assert (task["makePps"], task["compute_type"], task["gradient"]) == (False, 0, [])
        isotope, carriers_hz = ("1H", "31P")[task["samplePath"]], dict.fromkeys(HZ_PER_T, 0)
        signal = recorded(
            SAMPLE,
            carriers_hz,
            events_of(task),
            isotope,
            1 / rate_hz,
            points - 1,
            len(self.tasks),
        )
        yield "s_post_exp_chart_updated_started", own
        for name, values in (("fidRe", signal.fid.real), ("fidIm", signal.fid.imag)):
            chart = {"name": name, "points": zip(1e3 * signal.times_s, values, strict=True)}
            yield "s_post_exp_chart_updated", own | chart
        yield "s_post_exp_chart_updated_finished", own
