"""A bare gRPC client, which can send what `Sensor` never would."""

import queue

import grpc
import pytest

from truemean.v1.ingest_pb2 import Ack, Acks, Batch, Batches

_OPTIONS = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]


class Client:
    """One connection. A message is a `Batch`, or any bytes."""

    def __init__(self, address, *options, credentials=None):
        options = [*_OPTIONS, *options]
        if credentials is None:
            self.channel = grpc.insecure_channel(address, options)
        else:
            self.channel = grpc.secure_channel(address, credentials, options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.channel.close()

    def send(self, token, message, **options):
        """One unary call."""
        method = self.channel.unary_unary("/truemean.v1.Ingest/Send", _encode, Ack.FromString)
        return method(message, metadata=_bearer(token), timeout=60, **options)

    def send_many(self, token, batches):
        """The acknowledgements of joined batches."""
        message = batches if isinstance(batches, bytes) else Batches(batches=batches)
        method = self.channel.unary_unary("/truemean.v1.Ingest/SendMany", _encode, Acks.FromString)
        return method(message, metadata=_bearer(token), timeout=60).acks

    def stream(self, token, messages, method="Stream"):
        """An iterator of acknowledgements."""
        path = f"/truemean.v1.Ingest/{method}"
        start = self.channel.stream_stream(path, _encode, Ack.FromString)
        return start(iter(messages), metadata=_bearer(token), timeout=150)

    def open(self, token, sensor):
        """A stream that has been let in, and stays open."""
        return OpenStream(self, token, sensor)


class OpenStream:
    def __init__(self, client, token, sensor):
        self._sensor, self._outgoing = sensor, queue.SimpleQueue()
        self.acks = client.stream(token, iter(self._outgoing.get, None))
        self.acks.add_done_callback(lambda _: self._outgoing.put(None))
        self.send([])

    def send(self, values):
        self._outgoing.put(Batch(sensor=self._sensor, values=values))
        return next(self.acks)


def refusal(call, *arguments, **options):
    """The error that a call ends in."""
    with pytest.raises(grpc.RpcError) as raised:
        call(*arguments, **options)
    return raised.value


def _encode(message):
    return message if isinstance(message, bytes) else message.SerializeToString()


def _bearer(token):
    return [("authorization", f"Bearer {token}")] if token else []
