"""`truemean worker`: speak for one sensor."""

import logging

import typer

from truemean_cli.worker import flags
from truemean_cli.worker.running import run
from worker_service.pacing import log

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def worker(
    server: flags.Servers = None,
    sensor: flags.SensorName = None,
    token_file: flags.TokenFile = None,
    tls: flags.UseTls = False,
    tls_ca: flags.TlsCa = None,
    tls_cert: flags.TlsCert = None,
    tls_key: flags.TlsKey = None,
    spool: flags.Spool = None,
    buffer: flags.Buffer = None,
    give_up: flags.GiveUp = None,
    follow: flags.Follow = None,
    baud: flags.Baud = None,
    command: flags.Command = None,
    read: flags.Read = None,
    poll: flags.Poll = None,
    mqtt: flags.Mqtt = None,
    ping: flags.Ping = None,
    tcp_ping: flags.TcpPing = None,
    every: flags.Every = None,
    timeout: flags.Timeout = None,
    replay: flags.Replay = None,
    speed: flags.Speed = None,
    column: flags.Column = None,
    field: flags.Field = None,
    metric: flags.Metric = None,
    pattern: flags.Pattern = None,
    decimal_comma: flags.DecimalComma = False,
    simulate: flags.Simulate = None,
    noise: flags.Noise = None,
    rate: flags.Rate = None,
    seed: flags.Seed = None,
    attack: flags.Attack = None,
    attack_size: flags.AttackSize = None,
    attack_delay: flags.AttackDelay = None,
    http: flags.Http = None,
    fleet: flags.Fleet = None,
    scale: flags.Scale = None,
    offset: flags.Offset = None,
    count: flags.Count = None,
    dry_run: flags.DryRun = False,
) -> None:
    """Speak for one sensor: send its readings to a server, each exactly once.

    At the end of the input, it exits 0 once all is acknowledged.
    """
    given = {k: v for k, v in locals().items() if v is not None and v is not False}
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)
    raise typer.Exit(run(given))
