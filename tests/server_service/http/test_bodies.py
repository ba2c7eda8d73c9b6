"""Fuzzing: whatever the bytes, the answer is a batch or a refusal."""

import gzip
from contextlib import suppress

from hypothesis import given
from hypothesis import strategies as st

from server_service.http.bodies import parse, unzip
from server_service.http.ingest import Measurements
from server_service.refusal import Refusal

BODY = b'{"values": [1.5, -2e3, null], "ages": [0]}'


@st.composite
def mutations(draw, original):
    start = draw(st.integers(0, len(original)))
    inserted = draw(st.binary(max_size=3) | st.text('[]{}",:\\e-.9 ', max_size=4).map(str.encode))
    return original[:start] + inserted + original[start + draw(st.integers(0, 3)) :]


@given(mutations(BODY))
def test_damaged_json_gives_numbers_or_a_refusal(body):
    with suppress(Refusal):
        batch = parse(Measurements, body)
        assert {type(value) for value in batch.values + batch.ages} <= {float, type(None)}


@given(mutations(gzip.compress(BODY, mtime=0)))
def test_damaged_gzip_gives_the_original_or_a_refusal(zipped):
    with suppress(Refusal):
        assert unzip(zipped) == BODY
