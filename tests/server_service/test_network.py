import pytest
from hypothesis import given
from hypothesis import strategies as st

from server_service.network import Address
from truemean.errors import InputError


@pytest.mark.parametrize("text", ["127.0.0.1:8000", "[::]:0", "[::1]:65535", "localhost:1"])
def test_an_address_prints_as_it_was_given(text):
    assert str(Address.parse(text)) == text


@pytest.mark.parametrize("text", ["8000", ":8000", "host", "host:65536", "host:-1", "http://a:1"])
def test_what_is_not_host_and_port_is_refused(text):
    with pytest.raises(InputError, match="HOST:PORT"):
        Address.parse(text)


@given(st.text("a1:[].²٣ ") | st.text())
def test_any_text_is_an_address_or_an_input_error(text):
    try:
        address = Address.parse(text)
    except InputError:
        return
    assert Address.parse(str(address)) == address
