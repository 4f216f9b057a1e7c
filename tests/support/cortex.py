"""A stand-in for Emotiv's Cortex API, on loopback, after its documentation."""

import itertools
import json
import threading
import time
from contextlib import contextmanager, suppress

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

CLIENT_ID, SECRET = "the-client-id", "the-client-secret"
SENSORS = {"INSIGHT": "AF3 T7 Pz T8 AF4", "EPOCX": "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4"}


class Error(Exception):
    pass


def sensors(headset):
    return SENSORS[headset.partition("-")[0]].split()


class Cortex:
    """``errors`` makes a method, or the stream ``eeg``, fail with a code."""

    def __init__(self, headsets):
        self.headsets = dict.fromkeys(headsets, "discovered")
        self.approved, self.quota, self.token = True, 0, None
        self.errors, self.sessions, self.calls = {}, {}, []
        self._numbers = itertools.count()

    def send(self, **message):
        self.connection.send(json.dumps(message))

    def session_of(self, headset):
        return next(id for id, each in self.sessions.items() if each == headset)

    def sample(self, headset, stream, values, at=None):
        self.send(**{stream: values}, sid=self.session_of(headset), time=at or time.time())

    def handle(self, connection):
        self.connection, self.sessions = connection, {}
        with suppress(ConnectionClosed):
            for request in map(json.loads, connection):
                method, params = request["method"], request["params"]
                self.calls.append(params.get("command") or params.get("status") or method)
                try:
                    answer = {"result": self._answer(method, params)}
                except Error as error:
                    answer = {"error": {"code": error.args[0], "message": f"Refused: {params}"}}
                with suppress(ConnectionClosed):
                    self.send(jsonrpc="2.0", id=request["id"], **answer)

    def _answer(self, method, params):
        if method in self.errors:
            raise Error(self.errors[method])
        if method in ("hasAccessRight", "requestAccess", "authorize", "generateNewToken"):
            if (params["clientId"], params["clientSecret"]) != (CLIENT_ID, SECRET):
                raise Error(-32021)
            if "Access" in method:
                return {"accessGranted": self.approved, "message": ""}
            if not self.approved:
                raise Error(-32102)
            self.quota += params.get("debit", 0)
            self.token = f"the-token-{next(self._numbers)}"
            return {"cortexToken": self.token}
        if method == "queryHeadsets":
            settings = {"eegRate": 256, "memsRate": 64}
            return [
                {"id": id, "status": status, "settings": settings} for id, status in self.headsets.items()
            ]
        if method == "controlDevice":
            if params["command"] == "connect":
                self.headsets[params["headset"]] = "connected"
            return {"command": params["command"], "message": ""}
        if params["cortexToken"] != self.token:
            raise Error(-32015)
        return getattr(self, f"_{method}")(params)

    def _createSession(self, params):
        if self.headsets.get(params["headset"]) != "connected":
            raise Error(-32004)
        if params["headset"] in self.sessions.values():
            raise Error(-32005)
        if not self.quota:
            raise Error(-32019)
        self.quota -= 1
        self.sessions[id := f"session-{next(self._numbers)}"] = params["headset"]
        return {"id": id, "status": "activated"}

    def _updateSession(self, params):
        if not self.sessions.pop(params["session"], None):
            raise Error(-32007)
        return {"id": params["session"], "status": "closed"}

    def _subscribe(self, params):
        names = sensors(self.sessions[params["session"]])
        cols = {
            "eeg": ["COUNTER", "INTERPOLATED", *names, "RAW_CQ", "MARKER_HARDWARE", "MARKERS"],
            "dev": ["Battery", "Signal", [*names, "OVERALL"], "BatteryPercent"],
            "mot": ["COUNTER_MEMS", "INTERPOLATED_MEMS", "Q0", "Q1", "Q2", "Q3", "ACCX", "ACCY", "ACCZ"],
        }
        failed = [name for name in params["streams"] if name in self.errors]
        return {
            "success": [
                {"streamName": name, "cols": cols[name], "sid": params["session"]}
                for name in params["streams"]
                if name not in failed
            ],
            "failure": [{"streamName": name, "code": self.errors[name], "message": ""} for name in failed],
        }


@contextmanager
def cortex(*headsets, tls=None):
    stand_in = Cortex(headsets)
    with serve(stand_in.handle, "127.0.0.1", 0, ssl=tls, close_timeout=0.2) as server:
        stand_in.url = f"{'wss' if tls else 'ws'}://127.0.0.1:{server.socket.getsockname()[1]}"
        (thread := threading.Thread(target=server.serve_forever)).start()
        yield stand_in
    thread.join()
