"""A gRPC peer that keeps the wire contract and every value, to show what a client sent."""

import socket
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import grpc

from truemean.v1 import ingest_pb2, ingest_pb2_grpc
from worker_service.channel import split_address

TOKEN = "the-token"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Recorder(ingest_pb2_grpc.IngestServicer):
    """`before_ack(batch, context)` runs once a batch is stored, and may stall or abort."""

    def __init__(self):
        self.address = f"127.0.0.1:{free_port()}"
        self.values, self.ages, self.batches, self.peers = [], [], [], set()
        self.by_sensor = defaultdict(list)
        self.before_ack = lambda batch, context: None
        self._marks, self._lock, self._server = {}, threading.Lock(), None

    def start(self):
        self._server = grpc.server(ThreadPoolExecutor(64))
        ingest_pb2_grpc.add_IngestServicer_to_server(self, self._server)
        self._server.add_insecure_port(self.address)
        self._server.start()
        return self

    def stop(self):
        if self._server:
            self._server.stop(0).wait()

    def Send(self, batch, context):
        return next(self.Stream([batch], context))

    def Stream(self, batches, context):
        if dict(context.invocation_metadata())["authorization"] != f"Bearer {TOKEN}":
            context.abort(grpc.StatusCode.UNAUTHENTICATED, "The token is wrong.")
        self.peers.add(context.peer())
        for batch in batches:
            ack = self._store(batch)
            if batch.values:
                self.before_ack(batch, context)
            yield ack

    def _store(self, batch):
        values, ages = list(batch.values), list(batch.ages)
        with self._lock:
            mark = self._marks.get(batch.run, 0)
            seen = min(max(mark - batch.sequence, 0), len(values))
            if values:
                self.batches.append(len(values))
                self.ages += (ages * len(values) if len(ages) == 1 else ages)[seen:]
                self.values += values[seen:]
                self.by_sensor[batch.sensor] += values[seen:]
                mark = self._marks[batch.run] = max(mark, batch.sequence + len(values))
        return ingest_pb2.Ack(next_sequence=mark, accepted=len(values) - seen, duplicates=seen)


class Relay:
    """A TCP relay whose connections can go dead without closing, as on a lost link."""

    def __init__(self, target, port=0):
        self._target = split_address(target)
        self._listener = socket.create_server(("127.0.0.1", port))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets, self._dead = [], set()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self._dead.update(self._sockets)

    def close(self):
        for each in [self._listener, *self._sockets]:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = self._listener.accept()[0], socket.create_connection(self._target)
                self._sockets += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                if source not in self._dead:
                    sink.sendall(data)
