"""Readings from MQTT topics, over one connection to each broker.

The rules this module keeps:

- A message is acknowledged only after its readings have been handed over, or withheld.
- The session is clean, so no message comes twice. A persistent one would resend those whose
  acknowledgement was lost, and give no age for those that it had kept.
- A retained message is of unknown age. It is a reading only for a sensor whose value is held.
"""

import math
import ssl
from collections import defaultdict
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import unquote, urlsplit

from truemean.addresses import Address
from truemean.errors import InputError
from worker_service.sources import For, NoReading, NotOurs, Readings, Sample, Source, SourceError
from worker_service.sources.formats import Format
from worker_service.sources.kinds import FORMATS, Kind, Reader, Settings, secret_of
from worker_service.sources.polled import LARGEST_DOCUMENT
from worker_service.sources.sharing import read_for
from worker_service.sources.system import readable
from worker_service.sources.text import read_document
from worker_service.sources.topics import check_filter, matched_by, without_overlap

if TYPE_CHECKING:
    from paho.mqtt.client import Client, MQTTMessage
    from paho.mqtt.reasoncodes import ReasonCode

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_SECONDS = 15


class Login(NamedTuple):
    """A broker, and who we are to it."""

    scheme: str
    host: str
    port: int
    user: str
    password: str | None


def split_url(url: str, password: str | None) -> tuple[Login, str]:
    """The login and the topic in `mqtt[s]://[USER@]HOST[:PORT]/TOPIC`."""
    usage = InputError("--mqtt takes mqtt://HOST[:PORT]/TOPIC, or mqtts:// for TLS.")
    try:
        parts = urlsplit(url.replace("#", "%23").replace("?", "%3F"))
        port = parts.port or _PORTS[parts.scheme]
    except (ValueError, KeyError):
        raise usage from None
    topic, user = unquote(parts.path[1:]), unquote(parts.username or "")
    if parts.scheme not in _PORTS or not parts.hostname or not topic:
        raise usage
    check_filter(topic)
    password = password or unquote(parts.password or "") or None
    return Login(parts.scheme, parts.hostname, port, user, password if user else None), topic


class Subscriber:
    """One sensor's topic, and how it reads a message there."""

    def __init__(self, topic: str, parse: Format, held: bool = False) -> None:
        self.topic, self.parse, self._held = topic, parse, held
        self._is_wild = bool({"+", "#"} & set(topic))
        self._last_payload: bytes | None = None

    def read(self, message: "MQTTMessage") -> Readings:
        payload = bytes(message.payload)
        if len(payload) > LARGEST_DOCUMENT:
            return [NoReading(f"a message is over {LARGEST_DOCUMENT // 2**20} MiB")]
        if message.retain and self._held and payload == self._last_payload:
            return []  # it comes again with each connection
        if not (readings := read_document(payload, self.parse)):
            return readings
        if message.retain and not self._held:
            ours = not all(isinstance(each, NotOurs) for each in readings)
            why = "a retained message is of unknown age; it counts only with --kind held"
            return [NoReading(why)] if ours else readings
        if any(isinstance(each, float) for each in readings):
            self._last_payload = payload
        if not self._is_wild:
            return readings
        return [_on(message.topic, r) if isinstance(r, float) else r for r in readings]


def _on(topic: str, value: float) -> Sample:
    series = {"the topic": topic, **getattr(value, "series", {})}
    return Sample(value, getattr(value, "time", math.nan), series)


class Broker(Source):
    """One connection, for any number of subscribers."""

    def __init__(self, login: Login, subscribers: Sequence[Subscriber]) -> None:
        if find_spec("paho") is None:
            raise InputError("--mqtt needs the mqtt extra: pip install 'truemean[mqtt]'")
        from paho.mqtt.matcher import MQTTMatcher

        self._login, self._subscribers = login, subscribers
        self._filters = without_overlap(each.topic for each in subscribers)
        by_filter = defaultdict(list)
        for reader, subscriber in enumerate(subscribers):
            by_filter[matched_by(subscriber.topic)].append(reader)
        self._readers: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic, readers in by_filter.items():
            self._readers[topic] = readers
        only = f"/{subscribers[0].topic}" if len(by_filter) == 1 else ""
        self.name = f"{login.scheme}://{Address(login.host, login.port)}{only}"

    def read(self) -> Iterator[Readings]:
        from paho.mqtt.client import error_string

        arrived: list[MQTTMessage | Readings] = []
        client = self._client(arrived)
        try:
            client.connect(self._login.host, self._login.port, _KEEPALIVE_SECONDS)
            failure = 0
            while not failure:
                failure = _exchange(client)
                for each in arrived:
                    if isinstance(each, list):
                        yield each
                    else:
                        yield self._share(each)
                        client.ack(each.mid, each.qos)
                arrived.clear()
            raise SourceError(error_string(failure))
        except ValueError as error:  # paho's word for a bad host; a certificate's too
            if isinstance(error, OSError | InputError):
                raise
            raise InputError(f"{self.name}: {error}") from None
        finally:
            client.disconnect()

    def _share(self, message: "MQTTMessage") -> Readings:
        if len(self._subscribers) == 1:
            return self._subscribers[0].read(message)
        return [
            read_for(reader, self._subscribers[reader].read, message)
            for readers in self._readers.iter_match(message.topic)
            for reader in readers
        ]

    def _client(self, arrived: "list[MQTTMessage | Readings]") -> "Client":
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        client = Client(CallbackAPIVersion.VERSION2, manual_ack=True)
        if self._login.user:
            client.username_pw_set(self._login.user, self._login.password)
        if self._login.scheme == "mqtts":
            client.tls_set()

        def connected(
            _: Client, __: None, flags: object, reason: "ReasonCode", *rest: object
        ) -> None:
            if reason.is_failure:
                raise SourceError(f"the broker says: {reason}")
            client.subscribe([(topic, 1) for topic in self._filters])

        def subscribed(
            _: Client, __: None, mid: int, reasons: "list[ReasonCode]", *rest: object
        ) -> None:
            arrived.append(self._refusals(reasons))

        client.on_connect, client.on_subscribe = connected, subscribed
        client.on_message = lambda _, __, message: arrived.append(message)
        return client

    def _refusals(self, reasons: "list[ReasonCode]") -> Readings:
        """A topic that the broker refuses is reported to its own readers, and holds up no other."""
        if all(reason.is_failure for reason in reasons):
            raise SourceError(f"the broker says: {reasons[0]}")
        return [
            For(reader, [NoReading(f"the broker refuses the topic {topic!r}: {reason}")])
            for (topic, covered), reason in zip(self._filters.items(), reasons, strict=False)
            if reason.is_failure
            for reader, subscriber in enumerate(self._subscribers)
            if subscriber.topic in covered
        ]


class Topic(Broker):
    """Subscribes to `mqtt[s]://[USER@]HOST[:PORT]/TOPIC`, for one sensor."""

    def __init__(
        self, url: str, parse: Format, password: str | None = None, held: bool = False
    ) -> None:
        login, topic = split_url(url, password)
        super().__init__(login, [Subscriber(topic, parse, held)])


def _exchange(client: "Client") -> int:
    """A round of network traffic, and paho's error code. Its own `loop` fails past 1,024 files."""
    connection = client.socket()
    if connection is not None:
        decrypted = isinstance(connection, ssl.SSLSocket) and connection.pending()
        if (decrypted or readable(connection.fileno(), 1)) and (failure := client.loop_read()):
            return failure
    return client.loop_write() or client.loop_misc()


def _place(settings: Settings) -> tuple[Login, str]:
    """A shared subscription has a connection of its own, as it cannot be merged with others."""
    login, topic = split_url(settings["mqtt"], secret_of(settings))
    return login, topic if topic.startswith("$share/") else ""


def _open(readers: Sequence[Reader]) -> Broker:
    subscribers = [
        Subscriber(split_url(settings["mqtt"], None)[1], parse, settings.get("kind") == "held")
        for settings, parse in readers
    ]
    return Broker(_place(readers[0].settings)[0], subscribers)


KINDS = [
    Kind(
        "--mqtt URL",
        "Subscribe to mqtt://HOST/TOPIC.",
        _open,
        takes=(*FORMATS, "secret_file"),
        place=_place,
    )
]
