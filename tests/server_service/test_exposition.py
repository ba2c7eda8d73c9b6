import math

from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from server_service.exposition import family, labels

NAMES = st.text(alphabet='ab é"\\n{},=#\n', min_size=1)


@given(st.dictionaries(NAMES, st.floats()))
def test_prometheus_reads_back_every_name_and_finite_number(given):
    text = family("x_total", "Help.", labels("sensor", tuple(given)), list(given.values()))
    [parsed] = text_string_to_metric_families(text)
    read = {sample.labels["sensor"]: sample.value for sample in parsed.samples}
    assert parsed.type == "counter"
    assert read == {name: value for name, value in given.items() if math.isfinite(value)}
