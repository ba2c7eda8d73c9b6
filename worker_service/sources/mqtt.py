"""Readings from an MQTT topic."""

from collections.abc import Iterator
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage, error_string
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from truemean.errors import InputError
from worker_service.sources import Readings, Source, SourceError
from worker_service.sources.formats import Format
from worker_service.sources.text import read_document

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_SECONDS = 15


class Topic(Source):
    """Subscribes to `mqtt[s]://[USER@]HOST[:PORT]/TOPIC`.

    Only messages published while it listens are readings. A retained one comes again on every
    subscription and is of unknown age, and so would be those of a persistent session.
    """

    def __init__(self, url: str, parse: Format, password: str | None = None) -> None:
        usage = InputError("--mqtt takes mqtt://HOST[:PORT]/TOPIC, or mqtts:// for TLS.")
        try:
            parts = urlsplit(url.replace("#", "%23").replace("?", "%3F"))
            self._port = parts.port or _PORTS[parts.scheme]
        except (ValueError, KeyError):
            raise usage from None
        self._topic = unquote(parts.path[1:])
        if parts.scheme not in _PORTS or not parts.hostname or not self._topic:
            raise usage
        self._host, self._tls = parts.hostname, parts.scheme == "mqtts"
        self._user = unquote(parts.username or "")
        self._password = password or unquote(parts.password or "") or None
        self._parse = parse
        self.name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}/{self._topic}"

    def read(self) -> Iterator[Readings]:
        arrived: list[Readings] = []
        client = self._client(arrived)
        try:
            client.connect(self._host, self._port, _KEEPALIVE_SECONDS)
            while not (failure := client.loop()):
                yield from arrived
                arrived.clear()
            yield from arrived
            raise SourceError(error_string(failure))
        except ValueError as error:  # paho's word for a bad host or topic; a certificate's too
            if isinstance(error, OSError):
                raise
            raise InputError(f"{self.name}: {error}") from None
        finally:
            client.disconnect()

    def _client(self, arrived: list[Readings]) -> Client:
        client = Client(CallbackAPIVersion.VERSION2)
        if self._user:
            client.username_pw_set(self._user, self._password)
        if self._tls:
            client.tls_set()

        def connected(
            _: Client, __: None, flags: ConnectFlags, reason: ReasonCode, *rest: object
        ) -> None:
            _require(reason)
            client.subscribe(self._topic, qos=1)

        def subscribed(
            _: Client, __: None, mid: int, reasons: list[ReasonCode], *rest: object
        ) -> None:
            _require(reasons[0])
            arrived.append([])

        def received(_: Client, __: None, message: MQTTMessage) -> None:
            if not message.retain:
                arrived.append(read_document(bytes(message.payload), self._parse))

        client.on_connect, client.on_subscribe, client.on_message = connected, subscribed, received
        return client


def _require(reason: ReasonCode) -> None:
    if reason.is_failure:
        raise SourceError(f"the broker says: {reason}")
