import pytest
import trustme
from typer.testing import CliRunner

from server_service import server
from tests.support.server import paper_problem
from truemean.errors import InputError
from truemean_cli.serve import app


@pytest.fixture
def serve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = str(paper_problem(tmp_path))
    return lambda *flags: CliRunner().invoke(app, [problem, *flags], catch_exceptions=False)


def test_flags_reach_the_server(serve, tmp_path, monkeypatch):
    runs = []
    monkeypatch.setattr(server, "run", lambda *arguments: runs.append(arguments))
    (tmp_path / "truth.csv").write_text("unknown,value\nL6,2\nedge,1\nL7,3\nL8,4\n")
    (tmp_path / "read").write_text("a secret\r\n", "utf-8-sig")
    serve("--max-liars=2", "--half-life=1m", "--truth=truth.csv", "--read-token-file=read")
    [(sources, settings)] = runs
    problem, truth = sources.load()
    assert (problem.max_liars, problem.half_life) == (2, 60)
    assert truth.tolist() == [1, 2, 3, 4]
    assert settings.read_token == "a secret"
    assert (str(settings.http), str(settings.grpc)) == ("127.0.0.1:8000", "127.0.0.1:50051")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--tls-cert=cert"], "both"),
        (["--tls-client-ca=cert"], "both"),
        (["--tls-cert=cert", "--tls-key=absent"], "absent"),
        (["--tls-cert=cert", "--tls-key=other-key"], "and its key"),
        (["--tls-cert=cert", "--tls-key=key", "--tls-client-ca=empty"], "empty is not a PEM"),
        (["--read-token-file=absent"], "Cannot read absent"),
        (["--read-token-file=empty"], "must hold the read token"),
    ],
)
def test_security_that_is_half_set_up_stops_the_start(serve, tmp_path, flags, cause):
    ca = trustme.CA()
    ca.cert_pem.write_to_path("cert")
    ca.private_key_pem.write_to_path("key")
    trustme.CA().private_key_pem.write_to_path("other-key")
    (tmp_path / "empty").touch()
    with pytest.raises(InputError, match=cause):
        serve("--http=127.0.0.1:0", "--grpc=127.0.0.1:0", *flags)
