import hashlib
import os
import shlex
import subprocess
import threading
import time
from urllib.request import parse_http_list, parse_keqv_list

import numpy as np
import prometheus_client
import pytest

from tests.support.recorder import free_port
from tests.support.server import wait_for
from tests.support.site import Site
from tests.support.worker import take
from truemean.errors import InputError
from worker_service.sources.command import Command
from worker_service.sources.formats import Field, Number, Pattern
from worker_service.sources.http import Endpoint
from worker_service.sources.polled import PolledFile, Schedule
from worker_service.sources.prometheus import Metric
from worker_service.worker import Intake

PATIENT, IMPATIENT = Schedule(every=0.001, timeout=60), Schedule(every=0.001, timeout=0.2)
ONE_WIRE = "72 01 4b 46 7f ff 0e 10 57 : crc=57 {}\n72 01 4b 46 7f ff 0e 10 57 t={}\n"


def poll(source):
    (reading,) = take(source.read(), 1)
    return reading


def test_a_one_wire_file_through_a_bad_checksum_and_a_loose_wire(tmp_path):
    path = tmp_path / "w1_slave"
    stream = PolledFile(path, Pattern(r"YES.*t=(-?\d+)"), PATIENT).read()
    path.write_text(ONE_WIRE.format("YES", 23125))
    assert take(stream, 2) == [23125, 23125]
    path.write_text(ONE_WIRE.format("NO", 85000))
    assert "does not match" in take(stream, 1)[0]
    path.unlink()
    assert take(stream, 1) == ["No such file or directory"]
    path.write_text(ONE_WIRE.format("YES", -62))
    assert take(stream, 1) == [-62]


def test_a_read_that_hangs_is_abandoned(tmp_path):
    os.mkfifo(path := tmp_path / "value")
    stream = PolledFile(path, Number(), IMPATIENT).read()
    assert take(stream, 1) == ["no answer within 0.2 s"]
    stuck = path.rename(tmp_path / "stuck")
    path.write_text("4\n")
    wait_for(lambda: take(stream, 1) == [4])
    stuck.write_text("")


def test_polls_keep_their_interval(tmp_path):
    (path := tmp_path / "value").write_text("4\n")
    start = time.monotonic()
    take(PolledFile(path, Number(), Schedule(every=0.05)).read(), 5)
    assert time.monotonic() - start >= 0.2


def test_a_command_counts_only_when_it_succeeds(tmp_path):
    flag = tmp_path / "ready"
    stream = Command(f"echo 7; test -e {shlex.quote(str(flag))}", Number(), PATIENT).read()
    assert take(stream, 1) == ["it exited with status 1"]
    flag.touch()
    assert take(stream, 2) == [7, 7]


def test_a_command_that_hangs_is_killed_with_its_children(tmp_path):
    child, flag = tmp_path / "child", tmp_path / "ready"
    line = f"test -e {flag} && echo 7 && exit; sleep 100 & echo $! > {child}; wait"
    stream = Command(line, Number(), IMPATIENT).read()
    wait_for(lambda: take(stream, 1) == ["no answer within 0.2 s"] and child.exists())
    state = ["ps", "-o", "stat=", "-p", child.read_text().strip()]
    wait_for(lambda: subprocess.run(state, capture_output=True).stdout[:1] in (b"", b"Z"))
    flag.touch()
    wait_for(lambda: take(stream, 1) == [7])


def test_a_command_gets_no_token_and_may_not_fill_the_memory(monkeypatch):
    monkeypatch.setenv("TRUEMEAN_TOKEN", "1")
    assert poll(Command("echo ${TRUEMEAN_TOKEN:-2}", Number(), PATIENT)) == 2
    assert poll(Command("yes 1", Number(), PATIENT)) == "it gives more than 2 MiB"


def test_an_endpoint_through_an_outage_an_error_and_a_login_page():
    port = free_port()
    stream = Endpoint(f"http://127.0.0.1:{port}/", Field("data.0.temp"), PATIENT).read()
    assert "refused" in take(stream, 1)[0]
    with Site(port) as site:
        assert take(stream, 1) == [21.5]
        good, site.answer = site.answer, lambda: (503, '{"data": [{"temp": 0}]}')
        assert take(stream, 1) == ["HTTP 503 Service Unavailable"]
        site.answer = lambda: (200, "<html>")
        assert take(stream, 1) == ["'<html>' is not JSON"]
        site.answer = good
        assert take(stream, 1) == [21.5]


def test_an_endpoint_that_hangs_is_asked_again():
    with Site() as site:
        awake = threading.Event()
        site.answer = lambda: (200, str(int(awake.wait())))
        stream = Endpoint(site.url, Number(), IMPATIENT).read()
        hung = take(stream, 1)
        awake.set()
        assert hung == ["no answer within 0.2 s"]
        wait_for(lambda: take(stream, 1) == [1])


@pytest.mark.parametrize(("user", "sent"), [("", "Bearer s3cret"), ("u@", "Basic dTpzM2NyZXQ=")])
def test_a_secret_is_sent_and_never_shown(user, sent):
    with Site() as site:
        url = site.url.replace("//", f"//{user}") + "?key=s3cret"
        source = Endpoint(url, Field("data.0.temp"), PATIENT, "s3cret")
        assert (poll(source), site.authorization, source.name) == (21.5, sent, site.url)


def test_failed_polls_leave_the_mean_as_it_was():
    rng, answered = np.random.default_rng(0), []

    def answer():
        if rng.random() < 0.3:
            return 500, "0"
        answered.append(rng.normal(20, 1))
        return 200, repr(answered[-1])

    with Site() as site:
        site.answer = answer
        intake = Intake(Endpoint(site.url, Number(), PATIENT), scale=1, offset=0, count=70)
        assert np.concatenate(list(intake)).tolist() == answered
    assert intake.skipped > 10


def test_a_series_of_a_real_exporter():
    registry = prometheus_client.CollectorRegistry()
    gauge = prometheus_client.Gauge("temp", "Help.", ["room", "floor"], registry=registry)
    prometheus_client.Gauge("temp_max", "Help.", registry=registry).set(99)
    server, _ = prometheus_client.start_http_server(0, "127.0.0.1", registry)

    def read(selector):
        url = f"http://127.0.0.1:{server.server_port}/metrics"
        return poll(Endpoint(url, Metric(selector), PATIENT))

    assert read("temp") == "there is no series temp"
    gauge.labels('a "b", {c}', "1").set(21.5)
    assert read("temp") == 21.5
    gauge.labels("hall", "1").set(float("nan"))
    assert read('temp{floor="1"}').startswith("2 series match")
    assert read(r'temp{room="a \"b\", {c}"}') == 21.5
    assert read('temp{room="hall"}') == 'temp{room="hall"} is nan'
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize("url", ["127.0.0.1:80", "file:///value", "http://", "http://[::1"])
def test_a_bad_url_is_refused(url):
    with pytest.raises(InputError, match="A URL must look like"):
        Endpoint(url, Number(), PATIENT)


def test_digest_authentication_is_asked_for_and_then_answered():
    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    def answer():
        scheme, _, rest = (site.authorization or "").partition(" ")
        if scheme == "Digest":
            given = parse_keqv_list(parse_http_list(rest))
            session = ["n1", given["nc"], given["cnonce"], "auth"]
            if given["response"] == md5(md5("u", "meter", "s3cret"), *session, md5("GET", "/")):
                return 200, "7"
        return 401, "", ("WWW-Authenticate", 'Digest realm="meter", nonce="n1", qop="auth"')

    with Site() as site:
        site.answer, url = answer, site.url.replace("//", "//u@")
        assert poll(Endpoint(url, Number(), PATIENT, "s3cret")).endswith("it asks for --digest")
        assert poll(Endpoint(url, Number(), PATIENT, "s3cret", digest=True)) == 7
        assert poll(Endpoint(url, Number(), PATIENT, "no", digest=True)) == "HTTP 401 Unauthorized"
        with pytest.raises(InputError, match="needs USER@"):
            Endpoint(site.url, Number(), PATIENT, "s3cret", digest=True)
