"""The flags of `truemean worker`, in the groups that its help shows.

The other commands use Typer. Here it would add a quarter to the memory of every worker.
"""

import re
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from truemean.attacks import ATTACKS
from truemean.errors import InputError, did_you_mean
from truemean_cli.worker.simulated import SIMULATE
from worker_service.sources.kinds import discover, key_of

# By group: each flag with what follows it, and its help.
_FLAGS = {
    "server": {
        "--config FILE": "Run all the sensors of a TOML file, whose keys are these flags.",
        "--server HOST:PORT": "The gRPC address. Repeat it to fail over.",
        "--sensor NAME": "The sensor to speak for.",
        "--token-file FILE": "The token, or all of `truemean tokens`. Default: $TRUEMEAN_TOKEN.",
        "--tls": "Use TLS. Implied by the next three.",
        "--tls-ca FILE": "Trust this authority, not the public ones.",
        "--tls-cert FILE": "This worker's client certificate.",
        "--tls-key FILE": "The client certificate's key.",
        "--spool DIR": "Keep the buffer on disk, to survive a crash.",
        "--buffer COUNT": "Measurements that may wait. Default: 100,000; 10 million in a spool.",
        "--give-up TIME": "Exit 1 after this long with nothing acknowledged.",
    },
    "source (default: standard input)": {
        **{
            usage: purpose
            for kind in discover()
            for usage, purpose in ((kind.usage, kind.purpose), *kind.own.items())
        },
        "--every TIME": "The interval. Default: 1s.",
        "--timeout TIME": "How long to wait for one answer. Default: 10s.",
        "--secret-file FILE": "A URL's password or token. Default: $TRUEMEAN_SOURCE_SECRET.",
    },
    "where the number is (default: alone on its line)": {
        "--column NAME": "A CSV column's name, or its place from 1.",
        "--field PATH": "A JSON field, like data.0.temp; or a JSONPath, like $.log[*].temp.",
        "--metric SERIES": 'A Prometheus series, like NAME{label="value"}.',
        "--pattern REGEX": "What its one group matches.",
        "--decimal-comma": "Read 21,5 as 21.5.",
        "--all": "Take every number of a line, or every match of --pattern.",
        "--where KEY=VALUE": "Only values beside which this field or column is so. May repeat.",
        "--mix": "Let several devices or topics count as one sensor.",
        "--time KEY": "The field or column that says when each value was taken.",
        "--time-zone ZONE": "For times that name none: UTC, local, or like Europe/Berlin.",
    },
    "for any source": {
        "--kind KIND": "As in the problem file. With held, a retained MQTT message counts.",
        "--scale X": "Multiply each reading by this.",
        "--offset X": "Then add this.",
        "--count COUNT": "Stop after this many readings.",
        "--dry-run": "Print what would be sent. Needs no server.",
    },
    "simulation": {
        SIMULATE.usage: SIMULATE.purpose,
        "--noise X": "One reading's standard deviation. Default: 1.",
        "--rate X": "Readings a second, on average. Default: 10.",
        "--seed N": "Makes the readings repeatable.",
        "--attack NAME": f"{', '.join(ATTACKS)}.",
        "--attack-size X": "How hard to lie.",
        "--attack-delay SECONDS": "Be honest this long.",
        "--waves LIST": "Move the true value: AMPLITUDE:PERIOD:PHASE,... in Unix time.",
        "--faults LIST": "Faults that recur: KIND:START:LENGTH:EVERY:SIZE,... in Unix time.",
        "--http URL": "The server's HTTP API, for the adaptive attack.",
        "--fleet FILE": "Simulate all the sensors of a JSON plan, a connection each.",
    },
}
# By each flag's Python name: what follows it, or "" for a switch.
VALUES = {key_of(usage): usage.partition(" ")[2] for group in _FLAGS.values() for usage in group}
REPEATABLE = ("server", "where")


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)


def _kind(text: str) -> str:
    if text not in ("sample", "held", "counter"):
        raise ArgumentTypeError(f"{text!r} is not sample, held or counter")
    return text


TYPES: dict[str, Callable[[str], object]] = {
    "FILE": Path,
    "DIR": Path,
    "X": float,
    "SECONDS": float,
    "N": int,
    "COUNT": _count,
    "KIND": _kind,
}


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removeprefix('argument ')}.")


def parse(arguments: Sequence[str]) -> dict[str, Any]:
    """The flags that were given, by their Python names."""
    given, unknown = _parser().parse_known_args(_with_negatives_attached(arguments))
    if unknown:
        word = unknown[0].partition("=")[0]  # the rest may be a secret
        flags = (usage.split()[0] for group in _FLAGS.values() for usage in group)
        raise InputError(f"There is no flag {word!r}.{did_you_mean(word, flags)}")
    return vars(given)


def _parser() -> ArgumentParser:
    parser = _Parser(
        "truemean worker",
        usage="%(prog)s --server HOST:PORT --sensor NAME [FLAGS]\n       %(prog)s --config FILE",
        description="Send the readings of one sensor, or many, to a server, each exactly once. "
        "At the end of the input, it exits 0 once all is acknowledged.",
        argument_default=SUPPRESS,
        allow_abbrev=False,
    )
    for title, flags in _FLAGS.items():
        add = parser.add_argument_group(title).add_argument
        for usage, purpose in flags.items():
            flag, _, value = usage.partition(" ")
            if value:
                action = "append" if key_of(flag) in REPEATABLE else "store"
                add(flag, action=action, metavar=value, type=TYPES.get(value, str), help=purpose)
            else:
                add(flag, action="store_true", help=purpose)
    return parser


def _with_negatives_attached(arguments: Sequence[str]) -> list[str]:
    """argparse would take the value in `--scale -1e-3` for a flag."""
    attached: list[str] = []
    for word in arguments:
        if attached and re.fullmatch(r"--[\w-]+", attached[-1]) and re.match(r"-\.?\d", word):
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return attached
