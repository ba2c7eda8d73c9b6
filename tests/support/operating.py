"""What tests of an operator's jobs share: a room of thermometers, its servers and its traffic."""

import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import trustme

from server_service import store, tokens
from tests.support.server import wait_for


def write_room(folder, settings="", **rows):
    """A problem of one unknown, with each sensor's coefficient. Returns its file."""
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    (folder / "A.csv").write_text("sensor,t\n" + "".join(f"{k},{v}\n" for k, v in rows.items()))
    (folder / "room.toml").write_text(f'matrix = "A.csv"\n{settings}\n')
    return folder / "room.toml"


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def token_of(server, holder):
    """A holder's present token, which is issued if there is none."""
    with store.connect(str(server.state)) as database:
        return tokens.issue(database, [holder])[holder]


def admin(server, method, path, **body):
    """The response to a request under /v1/ with the admin token."""
    headers = bearer(token_of(server, tokens.ADMIN))
    return server.http.request(method, f"/v1/{path}", headers=headers, json=body or None)


def post(server, sensor, token, values=(1.0,), **fields):
    """The response to measurements sent with this token."""
    body = {"values": list(values), **fields}
    return server.http.post(f"/v1/sensors/{sensor}/measurements", headers=bearer(token), json=body)


def sensors(server):
    return {row["name"]: row for row in server.get("/v1/sensors")["sensors"]}


def shown(server, field, expected):
    """Waits until /v1/sensors has these values of a field, for these sensors."""

    def seen():
        rows = sensors(server)
        return {name: rows.get(name, {}).get(field) for name in expected}

    try:
        wait_for(lambda: seen() == expected, timeout=30)
    finally:
        assert seen() == expected


def metric(server, series):
    """The value of a series of /metrics, labels included; None if there is none."""
    lines = server.http.get("/metrics").text.splitlines()
    return next((float(x.split()[-1]) for x in lines if x.startswith(f"{series} ")), None)


def actions(server, kind):
    return [each for each in server.get("/v1/actions")["actions"] if each["kind"] == kind]


@contextmanager
def reporting(server, levels):
    """While the block runs, each sensor keeps sending its level. Change the dict to change that."""
    stop, rng, failures = threading.Event(), np.random.default_rng(0), []

    def report():
        try:
            while not stop.wait(0.05):
                for sensor, level in list(levels.items()):
                    server.post(sensor, rng.normal(level, 0.1, 4))
        except Exception as error:
            failures.append(error)

    assert server.tokens
    (thread := threading.Thread(target=report)).start()
    try:
        yield levels
    finally:
        stop.set()
        thread.join()
    assert not failures


class Authority:
    """A private certificate authority, with its files in a new folder."""

    def __init__(self, folder):
        folder.mkdir()
        self._folder, self._ca = folder, trustme.CA()
        self.path = folder / "ca.pem"
        self._ca.cert_pem.write_to_path(self.path)

    def issue(self, name):
        """The files of a certificate and its key."""
        cert, key = self._folder / f"{name}.crt", self._folder / f"{name}.key"
        issued = self._ca.issue_cert(name)
        issued.cert_chain_pems[0].write_to_path(cert)
        issued.private_key_pem.write_to_path(key)
        return cert, key
