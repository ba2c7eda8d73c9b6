"""The stubs generated from proto/truemean/v1, and the limits that both ends of the wire share."""

MAX_BATCH_VALUES = 65_536
MAX_JOINED_BATCHES = 1_024
MAX_RUN_BYTES = 64
