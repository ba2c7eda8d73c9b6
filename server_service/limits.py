"""What one sensor may ask of the server. docs/security.md states these numbers."""

from truemean import v1

MAX_VALUES = v1.MAX_BATCH_VALUES  # in a batch
MAX_BATCHES = v1.MAX_JOINED_BATCHES  # in one call of SendMany
MAX_BYTES = 2 * 2**20  # in a gRPC message, or an HTTP body once unzipped
MAX_JSON_MEMBERS = 50_000  # keys, objects and arrays: they cost far more to parse than numbers
# Telegraf sends 1,000 metrics at a time, with all their fields: this allows for over 200 each.
MAX_WIDE_BYTES = 8 * 2**20
MAX_WIDE_MEMBERS = 250_000
MAX_RUN_BYTES = v1.MAX_RUN_BYTES
MAX_SEQUENCE = 2**63 - 1  # the stores' integers are signed

MAX_STREAMS = 16  # open at once, per sensor
MAX_CALLS = 64  # HTTP requests and unary gRPC calls under way, per sensor
MAX_UNACKNOWLEDGED = 16  # batches of one stream; past this it is not read from
READ_AHEAD_BYTES = 2**16  # of one stream, beyond the message that is being read

HEAD_SECONDS = 10  # to send an HTTP request's headers
BODY_SECONDS = 30  # to send its body, or a unary call's message
IDLE_SECONDS = 300  # for a gRPC connection with no call on it
KEEPALIVE_SECONDS = 30  # between our pings, and to answer one
PING_SECONDS = 0.5  # at least, between a client's pings

# Per sensor and second. They draw on one allowance: half of one rate leaves half of each other.
CALL_RATE = 1_000
BATCH_RATE = 2_000
BYTE_RATE = 50_000_000
PARSING_RATE = 0.05  # seconds of processor time spent on its JSON
BURST_SECONDS = 0.1

# A sensor that has had the server to itself for this long hurts nobody by going faster.
ALONE_SECONDS = 1.0
ALONE_SPEEDUP = 10

# In company, the rates shrink while calls and commits use over this share of a processor core.
BUSY_SHARE = 0.4
BUSY_SLOWDOWN = 20  # at most

MAX_WAIT_SECONDS = 5  # a sensor over its rate waits; one further behind than this is refused
LINGER_SECONDS = 0.05  # before refusing a stranger, or a sensor that is over a limit
