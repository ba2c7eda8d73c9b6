"""An MQTT broker for tests and benchmarks."""

import getpass
import re
import socket
import subprocess

from tests.support.recorder import free_port
from tests.support.server import wait_for

_TRAFFIC = re.compile(
    r"Sending PUBLISH to (\S+) \(d\d, q1, r\d, m(\d+), '([^']*)', \.\.\. \((\d+) bytes"
    r"|Received PUBACK from (\S+) \(Mid: (\d+)"
)


class Broker:
    """A real Mosquitto on a free port."""

    def __init__(self, program, folder):
        self._program, self._config, self._log = program, folder / "conf", folder / "log"
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, access="allow_anonymous true"):
        lines = [f"listener {self.port} 127.0.0.1", f"user {getpass.getuser()}", access]
        lines += [f"log_dest file {self._log}", "log_type all", "max_queued_messages 0"]
        self._config.write_text("\n".join(lines) + "\n")
        self._process = subprocess.Popen([self._program("mosquitto"), "-c", self._config])
        wait_for(self._listens)

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        self._process.kill()
        self._process.wait()

    def subscriptions(self, topic):
        return self._log.read_text().count(f" 1 {topic}\n")

    def subscribers(self):
        """How many connections have subscribed, over every start."""
        return self._log.read_text().count("Sending SUBACK")

    def acknowledged(self):
        """The topic and size of each message that a subscriber has acknowledged."""
        sent, done = {}, []
        for client, number, topic, size, *answer in _TRAFFIC.findall(self._log.read_text()):
            if client:
                sent[client, number] = topic, int(size)
            else:
                done.append(sent[tuple(answer)])
        return done

    def publish(self, topic, lines, *flags):
        where = ["-h", "127.0.0.1", "-p", str(self.port), "-t", topic, "-q", "1"]
        command = [self._program("mosquitto_pub"), *where, "-l", *flags]
        subprocess.run(command, input="\n".join(lines) + "\n", text=True, check=True)
