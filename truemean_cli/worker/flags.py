"""The flags of `truemean worker`, in the groups that its help shows."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from truemean.attacks import ATTACKS

_server = partial(Option, rich_help_panel="Server")
_source = partial(Option, rich_help_panel="Source (default: standard input)")
_format = partial(Option, rich_help_panel="Where the number is (default: alone on its line)")
_simulation = partial(Option, rich_help_panel="Simulation")

Servers = Annotated[
    list[str] | None,
    _server("--server", metavar="HOST:PORT", help="The gRPC address. Repeat it to fail over."),
]
SensorName = Annotated[str | None, _server(metavar="NAME", help="The sensor to speak for.")]
TokenFile = Annotated[
    Path | None,
    _server(help="The token, or the output of `truemean tokens`. Default: $TRUEMEAN_TOKEN."),
]
UseTls = Annotated[bool, _server("--tls", help="Use TLS. Implied by the next three.")]
TlsCa = Annotated[Path | None, _server(help="Trust this authority, not the public ones.")]
TlsCert = Annotated[Path | None, _server(help="This worker's client certificate.")]
TlsKey = Annotated[Path | None, _server(help="The client certificate's key.")]
Spool = Annotated[
    Path | None, _server(metavar="DIR", help="Keep the buffer on disk, to survive a crash.")
]
Buffer = Annotated[
    int | None,
    _server(min=1, help="Measurements that may wait. Default: 250,000; 10 million in a spool."),
]
GiveUp = Annotated[
    str | None, _server(metavar="TIME", help="Exit 1 after this long with nothing acknowledged.")
]

Follow = Annotated[Path | None, _source(help="Follow a log, a serial device or a named pipe.")]
Baud = Annotated[int | None, _source(help="The serial device's speed.")]
Command = Annotated[str | None, _source(help="Run a shell command at an interval.")]
Read = Annotated[Path | None, _source(help="Read a whole file at an interval, as in sysfs.")]
Poll = Annotated[str | None, _source(metavar="URL", help="GET a URL at an interval.")]
Mqtt = Annotated[str | None, _source(metavar="URL", help="Subscribe to mqtt://HOST/TOPIC.")]
Ping = Annotated[str | None, _source(metavar="HOST", help="Time ICMP echoes, in ms.")]
TcpPing = Annotated[str | None, _source(metavar="HOST:PORT", help="Time TCP connects, in ms.")]
Every = Annotated[str | None, _source(metavar="TIME", help="The interval. Default: 1s.")]
Timeout = Annotated[str | None, _source(metavar="TIME", help="For one answer. Default: 10s.")]
Replay = Annotated[Path | None, _source(help="Send this sensor's readings from a recording.")]
Speed = Annotated[
    float | None, _source(help="Replay at this multiple of the recorded pace. Default: at once.")
]

Column = Annotated[str | None, _format(help="A CSV column's name, or its place from 1.")]
Field = Annotated[str | None, _format(metavar="PATH", help="A JSON field, like data.0.temp.")]
Metric = Annotated[str | None, _format(help='A Prometheus series, like NAME{label="value"}.')]
Pattern = Annotated[str | None, _format(metavar="REGEX", help="What its one group matches.")]
DecimalComma = Annotated[bool, _format("--decimal-comma", help="Read 21,5 as 21.5.")]

Simulate = Annotated[
    float | None, _simulation(metavar="MEAN", help="Simulate a sensor with this true value.")
]
Noise = Annotated[float | None, _simulation(help="One reading's standard deviation. Default: 1.")]
Rate = Annotated[float | None, _simulation(help="Readings a second, on average. Default: 10.")]
Seed = Annotated[int | None, _simulation(help="Makes the readings repeatable.")]
Attack = Annotated[str | None, _simulation(metavar="NAME", help=f"{', '.join(ATTACKS)}.")]
AttackSize = Annotated[float | None, _simulation(help="How hard to lie.")]
AttackDelay = Annotated[float | None, _simulation(metavar="SECONDS", help="Be honest this long.")]
Http = Annotated[
    str | None, _simulation(metavar="URL", help="The server's HTTP API, for the adaptive attack.")
]
Fleet = Annotated[
    Path | None, _simulation(help="Simulate all the sensors of a JSON plan, a connection each.")
]

Scale = Annotated[float | None, Option(help="Multiply each reading by this.")]
Offset = Annotated[float | None, Option(help="Then add this.")]
Count = Annotated[int | None, Option(min=1, help="Stop after this many readings.")]
DryRun = Annotated[bool, Option("--dry-run", help="Print what would be sent. Needs no server.")]
