from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from worker_service.sources.topics import without_overlap

FILTERS = st.builds(
    lambda levels, rest: "/".join(levels + rest),
    st.lists(st.sampled_from("ab+"), min_size=1, max_size=3),
    st.sampled_from([[], ["#"]]),
)


@given(st.lists(FILTERS, min_size=1), st.lists(st.sampled_from("ab"), min_size=1, max_size=4))
def test_a_wanted_topic_matches_exactly_one_subscription(filters, levels):
    topic = "/".join(levels)
    matches = sum(topic_matches_sub(each, topic) for each in without_overlap(filters))
    assert any(topic_matches_sub(each, topic) for each in filters) <= matches <= 1
