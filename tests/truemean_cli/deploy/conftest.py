import pytest
from typer.testing import CliRunner

from truemean_cli.deploy import app


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def deploy(out):
    """Runs `truemean deploy` into `out`, and returns what it printed."""

    def run(*arguments):
        words = [*map(str, arguments), f"--out={out}"]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    return run
