import re
from importlib import import_module

import pytest

from truemean_cli.help import plainly
from truemean_cli.main import COMMANDS
from truemean_cli.overview import overview


@pytest.mark.parametrize("name", [None, *sorted(COMMANDS.keys() - {"worker"})])
def test_no_option_shows_a_python_type(name, capsys):
    command = plainly(import_module(f"truemean_cli.{name}").app if name else overview(COMMANDS))
    for words in [[], *([each] for each in getattr(command, "commands", ()) if name)]:
        command.main([*words, "--help"], standalone_mode=False)
        shown = capsys.readouterr().out
        assert "--help" in shown
        assert not re.search(r"<(bool|int|float|str|path|list)", shown)
