import asyncio
import json
from functools import partial

import pytest
from typer.testing import CliRunner

from server_service.ledger import Ledger
from truemean import Problem, load
from truemean.errors import InputError
from truemean.files.problem_file import save
from truemean_cli.tokens import app


@pytest.fixture
def tokens(tmp_path):
    (tmp_path / "A.csv").write_text("sensor,x\na,1\n../b,1\n")

    def run(*flags, state="state", problem="A.csv"):
        words = [tmp_path / problem, "--state", tmp_path / state, *flags]
        result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    return run


def test_tokens_stay_the_same_until_rotated(tokens):
    first = json.loads(tokens())
    assert list(first) == ["a", "../b"] and json.loads(tokens()) == first
    rotated = json.loads(tokens("--rotate", "a"))
    assert rotated["a"] != first["a"] and rotated["../b"] == first["../b"]
    with pytest.raises(InputError, match=r"No sensor is named 'A'\. Did you mean 'a'"):
        tokens("--rotate", "a", "--rotate", "A")
    assert json.loads(tokens()) == rotated


def test_a_change_needs_a_state_that_exists(tokens, tmp_path):
    (given := tmp_path / "tokens.json").write_text(tokens(state="other"))
    for flags in (["--rotate", "a"], ["--rotate-admin"], ["--load", given], ["--revoke-old", "a"]):
        with pytest.raises(InputError, match="There is no truemean state"):
            tokens(*flags)
    assert not (tmp_path / "state").exists()


def test_the_admin_token_is_shown_only_on_request(tokens):
    admin = tokens("--admin")
    assert admin.strip() not in tokens()
    assert admin != tokens("--rotate-admin") == tokens("--admin")


def test_out_writes_a_private_file_for_each_row(tokens, tmp_path):
    assert tokens("--out", tmp_path / "out") == ""
    files = sorted((tmp_path / "out").glob("*/token"))
    assert files == [tmp_path / "out" / row / "token" for row in "12"]
    assert [file.read_text().strip() for file in files] == list(json.loads(tokens()).values())
    assert all(file.stat().st_mode & 0o077 == 0 for file in files)
    with pytest.raises(InputError, match="Cannot write the tokens"):
        tokens("--out", tmp_path / "A.csv")


@pytest.mark.parametrize("named", [True, False], ids=["named folders", "as released"])
def test_a_folder_never_passes_to_another_sensor(tokens, tmp_path, named):
    def folders_for(*sensors):
        (tmp_path / "A.csv").write_text("sensor,x\n" + "".join(f"{name},1\n" for name in sensors))
        tokens("--out", out := tmp_path / "out")
        owners = {token: name for name, token in json.loads(tokens()).items()}
        return {file.parent.name: owners[file.read_text().strip()] for file in out.glob("*/token")}

    assert folders_for(*"abc") == {"1": "a", "2": "b", "3": "c"}
    for file in () if named else list(tmp_path.glob("out/*/sensor")):
        file.unlink()
    assert folders_for(*"ac") == {"1": "a", "3": "c"}
    tokens("--rotate", "c")
    assert folders_for(*"adc") == {"1": "a", "3": "c", "4": "d"}
    assert folders_for(*"dcba") == {"1": "a", "2": "b", "3": "c", "4": "d"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_load_installs_another_states_tokens(tokens, tmp_path, encoding):
    (tmp_path / "tokens.json").write_text(tokens(state="other"), encoding)
    assert tokens() != tokens(state="other")
    assert tokens("--load", tmp_path / "tokens.json") == ""
    assert tokens() == tokens(state="other")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'{\n"a": s3cret}', "line 2: not JSON"),
        (b"\xff", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b'["s3cret"]', "one JSON object"),
        (b'{"a": 1}', "one JSON object"),
        (b'{"": "s3cret-for-the-admin"}', "No sensor is named ''"),
        (b'{"a": "s3cret"}', "16 to 256"),
    ],
    ids=range(7),
)
def test_load_refuses_a_bad_file_without_quoting_it(tokens, tmp_path, content, cause):
    (tmp_path / "tokens.json").write_bytes(content)
    tokens()
    with pytest.raises(InputError, match=cause) as error:
        tokens("--load", tmp_path / "tokens.json")
    assert "s3cret" not in str(error.value)


@pytest.fixture
def hosted(tokens, tmp_path):
    """A law, and then three sensors. The host `a` is named like a sensor that it does not hold."""
    rows = {"sensors": ["law", "a", "b", "c"], "hosts": [None, "gw", "a", "a"]}
    problem = Problem([[1, -1], [1, 0], [0, 1], [1, 1]], 0, equals={"law": 0}, **rows)
    return partial(tokens, problem=save(problem, tmp_path / "hosted"))


def test_a_hosts_token_is_printed_rotated_and_loaded_apart_from_the_sensors(hosted, tmp_path):
    sensors, hosts = json.loads(hosted()), json.loads(hosted("--hosts"))
    assert (list(sensors), list(hosts)) == (["a", "b", "c"], ["gw", "a"])
    assert hosted("--host", "a").strip() == hosts["a"] != sensors["a"]
    rotated = json.loads(hosted("--hosts", "--rotate", "a"))
    assert rotated["a"] != hosts["a"] and rotated["gw"] == hosts["gw"]
    (tmp_path / "hosts.json").write_text(json.dumps(hosts))
    assert hosted("--hosts", "--load", tmp_path / "hosts.json") == ""
    assert (json.loads(hosted()), json.loads(hosted("--hosts"))) == (sensors, hosts)


def test_a_law_gets_no_file_and_the_others_keep_their_rows(hosted, tmp_path):
    hosted("--out", tmp_path / "out")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["2", "3", "4"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--rotate", "law"], "'law' is a law"),
        (["--host", "gv"], "No host is named 'gv'. Did you mean 'gw'"),
        (["--hosts", "--rotate", "b"], "No host is named 'b'"),
        (["--host", "a", "--rotate", "a"], "--hosts --rotate"),
        (["--host", "a", "--admin"], "only one"),
        (["--overlap", "1m"], "goes with --rotate"),
        (["--rotate", "a", "--overlap", "soon"], "overlap must be a positive time"),
        (["--rotate", "a", "--overlap", "31d"], "at most 30d"),
        (["--hosts", "--out", "out"], "give --host NAME"),
    ],
)
def test_a_wrong_holder_is_explained(hosted, flags, cause):
    with pytest.raises(InputError, match=cause):
        hosted(*flags)


def test_another_problem_gets_none_of_a_states_tokens(tokens, tmp_path):
    async def serve():
        async with Ledger.open(load(tmp_path / "A.csv"), str(tmp_path / "state"), "/A.csv"):
            pass

    asyncio.run(serve())
    (tmp_path / "B.csv").write_text("sensor,y\na,1\nz,1\n")
    with pytest.raises(InputError, match="belongs to another problem"):
        tokens(problem="B.csv")
