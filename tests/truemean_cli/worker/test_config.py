from pathlib import Path

import pytest

from truemean.errors import InputError
from truemean_cli.worker.config import read_config
from truemean_cli.worker.flags import parse
from truemean_cli.worker.running import run

TEXT = """
server = "127.0.0.1:1"
every = "5s"
field = "temp"
tls = true
[sensors."küche"]
read = "value"
column = 2
tls = false
[sensors.shed]
mqtt = "mqtt://127.0.0.1/t"
where = {id = 7, ok = true}
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_keys_at_the_top_hold_for_all_that_can_use_them(tmp_path, encoding, newline):
    (tmp_path / "g.toml").write_text(TEXT, encoding, newline=newline)
    kitchen, shed = read_config(tmp_path / "g.toml", {"server": ["127.0.0.1:2"]})
    assert kitchen == {
        "sensor": "küche",
        "server": ["127.0.0.1:2"],
        "read": tmp_path / "value",
        "every": "5s",
        "column": "2",
    }
    flags = "--sensor shed --server 127.0.0.1:2 --tls --mqtt mqtt://127.0.0.1/t --field temp"
    assert shed == parse([*flags.split(), "--where", "id=7", "--where", "ok=true"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs a table for each sensor"),
        ("[sensor.a]", r"like \[sensors.hall\]"),
        ("[sensors.a]\nread = x", "not TOML.*line 2"),
        ('[sensors.a]\npattern = "\\d"', "single quotes"),
        ("x = " + "[" * 5000, "nested too deeply"),
        ("sensors.a = 1", "a table of keys"),
        ("sensors.a.token-file = 'x'", r"\(sensor a\).*Did you mean 'token_file'"),
        ("[sensors.a.7]", "Quote a name"),
        ("sensors.a.scale = '1,5'", "scale must be a number"),
        ("sensors.a.scale = 0", r"\(sensor a\).*not zero"),
        ("sensors.a.count = 1.5", "not a whole number"),
        ("sensors.a.tls = 'no'", "true or false"),
        ("sensors.a.read = true", "takes a value"),
        ("sensors.a.read = ['x']", "one number or piece of text"),
        ("sensors.a.kind = 'hold'", "not sample, held or counter"),
        ("sensors.a.give_up = '1m'", "top of the file"),
        ("sensors.a = {simulate = 1, every = 1}", "--every does not go with --simulate"),
        ("sensors.a = {read = 'x', poll = 'y'}", "only one of --poll and --read"),
        ("simulate = 1\n[sensors.a]\n[sensors.b]\nattack = 'adaptive'", r"sensor b\).*--http"),
        ("baud = 9600\nsensors.a.simulate = 1", "baud goes with none"),
        ("field = 'c'\nsensors.a.read = 'x'\n[sensors.b]", r"\(sensor b\): it needs a source"),
        ("read = 'x'\n[sensors.a]\n[sensors.b]\nevery = 'soon'", r"\(sensor b\): --every"),
        ("follow = 'x'\nsensors.a.baud = 300\nsensors.b.baud = 600", "baud must be the same"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (tmp_path / "g.toml").write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        run({"config": tmp_path / "g.toml", "dry_run": True})
    assert "g.toml" in str(caught.value)


def test_a_source_on_the_command_line_or_an_endless_file_is_refused():
    with pytest.raises(InputError, match="--read does not go with --config"):
        read_config(Path("g.toml"), {"read": Path("x")})
    with pytest.raises(InputError, match="limit of 16 MiB"):
        read_config(Path("/dev/zero"), {})
