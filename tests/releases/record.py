"""Records a release: `python tests/releases/record.py FOLDER`, with its checkout as PYTHONPATH.

The folder gets what the release offers to programs, and a problem, state and spool that it wrote.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from interface import interface

from tests.support.server import TRUEMEAN, Server, paper_problem
from truemean import paper

READINGS = 50
SPOOLED = [1.5, 2.5, 3.5]  # added to p1's true mean

# Ends as a kill would, so that the values stay in the spool.
_SPOOLER = """
import os, sys, worker_service
sensor = worker_service.Sensor(sys.argv[1], "p1", token="-", spool=sys.argv[2])
sensor.send_many([float(each) for each in sys.argv[3:]])
os._exit(0)
"""


def record(folder):
    means = paper.network().design @ paper.MEAN
    with Server(paper_problem(folder / "problem"), folder / "state") as server:
        for row, mean in enumerate(means):
            lie = 1000 * (row == 6)
            server.post(f"p{row + 1}", np.random.default_rng(row).normal(mean + lie, 1, READINGS))
        estimate = server.estimate(READINGS * len(means))
        said = {"tokens": server.tokens, "counts": server.counts(), "estimate": estimate}
        help_of_worker = subprocess.check_output([*TRUEMEAN, "worker", "--help"], text=True)
        (folder / "interface.txt").write_text("\n".join(interface(server, help_of_worker)) + "\n")
        server.stop()
    said["spooled"] = (means[0] + SPOOLED).tolist()
    spooler = [sys.executable, "-c", _SPOOLER, server.grpc, folder / "spool", *said["spooled"]]
    subprocess.run(list(map(str, spooler)), check=True)
    (folder / "said.json").write_text(json.dumps(said, indent=1) + "\n")
    shutil.copy(Path(paper.__file__).parents[1] / "examples" / "python_client.py", folder)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:  # since a state remembers its problem's path
        record(Path(scratch))
        shutil.copytree(scratch, sys.argv[1])
