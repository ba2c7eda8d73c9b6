"""A client made from the proto alone, as in any language. It needs only grpcio-tools.

python -m grpc_tools.protoc -I proto/truemean/v1 --python_out=. --grpc_python_out=. ingest.proto
TRUEMEAN_TOKEN=... PYTHONPATH=. python examples/grpc_client.py 127.0.0.1:50051 p3
"""

import os
import sys
import time
import uuid

import grpc
from ingest_pb2 import Batch
from ingest_pb2_grpc import IngestStub

server, name = sys.argv[1:]
metadata = [("authorization", f"Bearer {os.environ['TRUEMEAN_TOKEN']}")]
RETRY = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)


def deliver(stub, batch):
    """Resending is safe: the server skips the numbers of this run that it has already."""
    while True:
        try:
            return stub.Send(batch, metadata=metadata, timeout=10)
        except grpc.RpcError as error:
            if error.code() not in RETRY:
                sys.exit(error.details())
            time.sleep(1)


with grpc.insecure_channel(server, [("grpc.enable_http_proxy", 0)]) as channel:
    stub, run, sequence = IngestStub(channel), uuid.uuid4().hex, 0
    for values in ([21.4], [21.6, 21.5]):
        ack = deliver(stub, Batch(sensor=name, run=run, sequence=sequence, values=values))
        sequence += len(values)
        print(f"accepted {ack.accepted}, rejected {ack.rejected}")
