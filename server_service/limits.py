"""What one sensor may ask of the server. docs/security.md states these numbers."""

MAX_VALUES = 65_536  # in a batch
MAX_BYTES = 2 * 2**20  # in a gRPC message, or an HTTP body once unzipped
MAX_RUN_BYTES = 64
MAX_SEQUENCE = 2**63 - 1  # the stores' integers are signed

MAX_STREAMS = 16  # open at once, per sensor
MAX_CALLS = 64  # HTTP requests and unary gRPC calls under way, per sensor
MAX_UNACKNOWLEDGED = 16  # batches of one stream; past this it is not read from

HEAD_SECONDS = 10  # to send an HTTP request's headers
BODY_SECONDS = 30  # to send its body, or a unary call's message
IDLE_SECONDS = 300  # for a gRPC connection with no call on it
KEEPALIVE_SECONDS = 30  # between our pings, and to answer one
PING_SECONDS = 0.5  # at least, between a client's pings

# Per sensor and second. They draw on one allowance: half of one rate leaves half of each other.
CALL_RATE = 1_000
BATCH_RATE = 50_000
GRPC_BYTE_RATE = 200_000_000
JSON_BYTE_RATE = 4_000_000
BURST_SECONDS = 2.0


class Allowance:
    """A token bucket, kept as the time at which all that was spent will have been earned."""

    def __init__(self) -> None:
        self._paid_at = -float("inf")

    def spend(self, seconds: float, now: float) -> None:
        """Use up what takes this long to earn: n calls take n / CALL_RATE."""
        self._paid_at = max(self._paid_at, now) + seconds

    def wait(self, now: float) -> float:
        """Seconds until more may be spent; 0 if it may be now."""
        return max(0.0, self._paid_at - BURST_SECONDS - now)
