import subprocess
import threading
from contextlib import closing

import pytest
import trustme

from tests.support.recorder import TOKEN, Recorder
from tests.support.server import wait_for
from tests.support.worker import WorkerProcess, take
from truemean.errors import InputError
from worker_service.sources import SourceError, retried
from worker_service.sources.formats import Field, Number
from worker_service.sources.mqtt import Topic


def subscribed(url, parse, password=None):
    stream = retried(Topic(url, parse, password))
    assert next(stream) == []
    return closing(stream)


def test_a_json_field_past_more_bad_messages_than_the_broker_lets_wait(broker):
    with subscribed(f"{broker.url}/home/+/state", Field("temp")) as stream:
        broker.publish("home/hall/state", ["offline"] * 30 + ['{"temp": 21.5}'])
        assert take(stream, 31) == ["'offline' is not JSON"] * 30 + [21.5]


def test_it_subscribes_again_after_the_broker_restarts(broker, caplog):
    with subscribed(f"{broker.url}/t", Number()) as stream:
        broker.publish("t", ["1"])
        assert take(stream, 1) == [1]
        broker.stop()
        threading.Thread(target=lambda: wait_for(lambda: caplog.text) and broker.start()).start()
        assert next(stream) == []
        broker.publish("t", ["2"])
        assert take(stream, 1) == [2]
    assert "will keep trying" in caplog.text


def test_a_worker_restarted_on_a_retained_topic_adds_nothing(broker):
    peer = Recorder().start()
    flags = ["--server", peer.address, "--sensor", "p1", "--mqtt", f"{broker.url}/t", "--count", 1]
    broker.publish("t", ["99"], "--retain")
    for start in (1, 2):
        with WorkerProcess(*flags, env={"TRUEMEAN_TOKEN": TOKEN}) as worker:
            wait_for(lambda start=start: broker.subscriptions("t") == start)
            broker.publish("t", [str(start)], "--retain")
            assert worker.wait() == 0
    peer.stop()
    assert peer.values == [1, 2]


def test_a_password_is_used_and_never_shown(broker, program, tmp_path):
    passwords = tmp_path / "passwords"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", passwords, "u", "s3/cret"], check=True)
    broker.stop()
    broker.start(f"password_file {passwords}")
    url = f"{broker.url}/t".replace("//", "//u:wrong@")
    source = Topic(url, Number())
    with pytest.raises(SourceError, match="Not authorized"):
        next(source.read())
    assert source.name == f"{broker.url}/t"
    with subscribed(url, Number(), "s3/cret") as stream:
        broker.publish("t", ["5"], "-u", "u", "-P", "s3/cret")
        assert take(stream, 1) == [5]


def test_a_bad_url_or_topic_is_refused(broker):
    for url in ("127.0.0.1/t", "mqtt://127.0.0.1", "mqtt:///t", "mqtt://127.0.0.1:x/t"):
        with pytest.raises(InputError, match="--mqtt takes"):
            Topic(url, Number())
    with pytest.raises(InputError, match="Invalid subscription filter"):
        next(Topic(f"{broker.url}/a/#/b", Number()).read())


def test_over_tls(broker, tmp_path, monkeypatch):
    authority, ca, both = trustme.CA(), tmp_path / "ca.pem", tmp_path / "both.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(both)
    monkeypatch.setenv("SSL_CERT_FILE", str(ca))
    broker.stop()
    broker.start(f"allow_anonymous true\ncertfile {both}\nkeyfile {both}")
    with subscribed(f"{broker.url}/t".replace("mqtt", "mqtts"), Number()) as stream:
        broker.publish("t", map(str, range(50)), "--cafile", ca)
        assert take(stream, 50) == list(range(50))


def test_a_held_value_is_not_taken_again_with_each_connection(broker):
    source = Topic(f"{broker.url}/t", Number(), held=True)
    broker.publish("t", ["1"], "--retain")
    with closing(source.read()) as stream:
        assert take(stream, 1) == [1]
    with closing(source.read()) as stream:
        assert next(stream) == []
        broker.publish("t", ["2"], "--retain")
        assert take(stream, 1) == [2]
