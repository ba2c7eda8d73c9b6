import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_worker_alone_asks_for_the_versions_that_the_whole_is_tested_with():
    whole, worker = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        for folder in (ROOT, ROOT / "packaging" / "worker")
    )
    assert {*worker["dependencies"]} <= {
        *whole["dependencies"],
        *whole["optional-dependencies"]["mqtt"],
    }
    for key in ("version", "requires-python", "scripts"):
        assert worker[key] == whole[key]
