"""A real nginx in a folder of its own, on free ports of the loopback interface."""

import re
import socket
import subprocess
from pathlib import Path

from tests.support.recorder import free_port
from tests.support.server import wait_for

_DOCS = Path(__file__).parents[2] / "docs/deployment.md"
_TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


class Nginx:
    """`with Nginx(program, folder) as nginx:` and then `nginx.serve(...)`.

    `grpc` and `url` are the addresses of its two servers.
    """

    def __init__(self, program, folder):
        self._program, self._folder, self._process = program, Path(folder), None
        self.grpc, self.url = f"127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self._process:
            self._process.kill()
            self._process.wait()

    def serve(self, grpc="", http=""):
        """Starts it afresh, with these directives in each server."""
        self._start(
            f"server {{ listen {self.grpc} http2;\n{grpc} }}\n"
            f"server {{ listen {self.url.removeprefix('http://')};\n{http} }}"
        )

    def serve_as_documented(self, first, second):
        """Starts it afresh before two `Server`s, with the text in docs/deployment.md."""
        [text] = re.findall(r"```nginx\n(.*?)```", _DOCS.read_text(), re.DOTALL)
        for written, real in {
            "one.example.org:50051": first.grpc,
            "two.example.org:50051": second.grpc,
            "one.example.org:8000": first.url.removeprefix("http://"),
            "two.example.org:8000": second.url.removeprefix("http://"),
            "listen 50051": f"listen {self.grpc}",
            "listen 80": f"listen {self.url.removeprefix('http://')}",
        }.items():
            assert written in text
            text = text.replace(written, real)
        self._start(text)

    def _start(self, directives):
        self.__exit__()
        paths = "".join(f"{kind}_temp_path {kind};" for kind in _TEMPORARY)
        (self._folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; events {}\n"
            f"http {{ access_log off; {paths}\n{directives} }}\n"
        )
        command = [self._program, "-p", self._folder, "-c", "nginx.conf", "-e", "nginx.log"]
        self._process = subprocess.Popen(command)
        wait_for(self._listens)

    def _listens(self):
        assert self._process.poll() is None, (self._folder / "nginx.log").read_text()
        with socket.socket() as probe:
            return not probe.connect_ex(("127.0.0.1", int(self.url.rpartition(":")[2])))
