import weakref

from dyepack_state.recent import Recent
from tests.servers import eventually


class Value:
    pass


def test_a_value_is_reused_then_leaves_memory_with_no_further_call():
    recent = Recent(2, seconds=0.3)
    value = recent.get("a", Value)
    assert recent.get("a", Value) is value
    watched = weakref.ref(value)
    del value
    assert watched()
    eventually(lambda: watched() is None)


def test_the_least_recently_used_goes_first():
    recent = Recent(2)
    values = {name: recent.get(name, Value) for name in "abac"}
    assert recent.get("a", Value) is values["a"] and recent.get("b", Value) is not values["b"]
