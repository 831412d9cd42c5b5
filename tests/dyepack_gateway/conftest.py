import pytest

from tests.dyepack_gateway.stack import Stack


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """Redis and a gateway, with no worker. A module that needs more has a `stack` of its own."""
    with Stack(tmp_path_factory.mktemp("stack")) as running:
        yield running


@pytest.fixture
def client(stack):
    """A new tenant's client, with every scope."""
    return stack.client()
