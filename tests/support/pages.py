"""Follows a page of the docs as a reader would, and holds it to the output that it shows.

- `sh` and `console` blocks run in one shell, and `python` blocks in one namespace.
- Output must have the shown words in order. Numbers may differ, and "…" stands for anything.
- A command that asks a running server is repeated until it gives the shown answer.
- The usual ports are swapped for free ones.
"""

import io
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from contextlib import chdir, redirect_stdout
from pathlib import Path

from tests.support.server import wait_for

ROOT = Path(__file__).parents[2]

_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_ASKS = ("truemean status", "curl ", "grep ")
_INSTALLS = ("pip install", "make install", ". .venv/bin/activate")
_PATIENCE = 240  # seconds, which may include an installation
_ON_FREE_PORTS = """
truemean() {
    case $1 in
        serve|up) exec %(program)s "$@" --http 127.0.0.1:8000 --grpc 127.0.0.1:50051;;
        status) %(program)s "$@" --http 127.0.0.1:8000;;
        worker) (( BASH_SUBSHELL )) && exec %(program)s "$@"; %(program)s "$@";;
        *) %(program)s "$@";;
    esac
}
make() { exec make "$@" ARGS="--http 127.0.0.1:8000 --grpc 127.0.0.1:50051"; }
"""


def steps(page):
    """Each (language, command, shown output). A `text` block is the output of the block before."""
    found = []
    for language, text in _BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "console":
            for step in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
                command, _, shown = step.replace("\\\n", "").partition("\n")
                found.append(["sh", command, shown])
        elif language == "sh" and "<<" not in text:
            found += [["sh", line, ""] for line in text.replace("\\\n", "").splitlines()]
        elif language in ("sh", "python"):
            found.append([language, text, ""])
        elif language == "text":
            found[-1][2] = text
    return found


def shows(output, shown):
    """Whether the output has the words that are shown, in order."""
    printed = iter(_words(output))
    return all(word in printed for word in _words(shown))


def _words(text):
    return re.findall(r"\b[^\W\d]\w*", text)


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return str(listener.getsockname()[1])


class Reader:
    """`with Reader(folder) as reader: reader.follow(page)`.

    Args:
        installs: Whether to install as the page says. If not, this environment stands in.

    Attributes:
        names: What the Python blocks have defined.
        output: All that has been printed.
    """

    def __init__(self, folder, installs=False):
        self.folder, self.names, self.output, self._installs = Path(folder), {}, "", installs
        self._ports = {usual: _free_port() for usual in ("8000", "50051", "9000")}
        self._out, self._code = self.folder / ".output", self.folder / ".code"

    def __enter__(self):
        env, program = os.environ | {"COLUMNS": "100", "no_proxy": "127.0.0.1"}, "truemean"
        if self._installs:
            env.pop("PYTHONPATH", None)
        else:
            env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
            env["PYTHONPATH"], program = str(ROOT), "python -m truemean_cli"
        self._shell = subprocess.Popen(
            "bash", stdin=subprocess.PIPE, cwd=self.folder, env=env, start_new_session=True
        )
        self.run(_ON_FREE_PORTS % {"program": f"env {program}"})
        return self

    def __exit__(self, *_):
        os.killpg(self._shell.pid, signal.SIGKILL)
        self._shell.communicate()

    def follow(self, page):
        for language, command, shown in steps(page):
            if language == "python":
                with (
                    chdir(self.folder),
                    redirect_stdout(io.StringIO()) as out,
                ):
                    exec(command, self.names)
                self._expect(command, shown, 0, out.getvalue())
            elif command.startswith("make demo"):
                self.run(f"{'make demo' if self._installs else 'truemean up'} &>.demo & demo=$!")
            else:
                self._type(command, shown)

    def run(self, command):
        """The exit code and the output of a command in the reader's shell."""
        command = re.sub(r"\b(8000|50051|9000)\b", lambda port: self._ports[port[0]], command)
        out, code = shlex.quote(str(self._out)), shlex.quote(str(self._code))
        self._out.unlink(missing_ok=True)  # what runs in the background still writes to it
        self._code.write_text("")
        script = f"{{ {command}\n}} </dev/null &>{out}; echo $? >{code}\n"
        self._shell.stdin.write(script.encode())
        self._shell.stdin.flush()
        return int(wait_for(self._code.read_text, 900)), self._out.read_text(encoding="utf-8")

    def _type(self, command, shown):
        if not command.startswith(_ASKS):  # the demo holds its terminal until Ctrl-C
            self.run('[ -z "$demo" ] || { kill $demo; wait $demo; demo=; }')
        if command.startswith(_INSTALLS) and not self._installs:
            return
        deadline = time.monotonic() + _PATIENCE * command.startswith(_ASKS)
        code, output = self.run(command)
        while (code or not shows(output, shown)) and time.monotonic() < deadline:
            time.sleep(0.3)
            code, output = self.run(command)
        self._expect(command, shown, code, output)

    def _expect(self, command, shown, code, output):
        self.output += f"$ {command}\n{output}"
        assert code == 0 and shows(output, shown), f"$ {command}\n{output}\nis shown as:\n{shown}"
