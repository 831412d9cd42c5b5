import json

from dyepack.domains.contract import ReadOptions, StatedColumn


def test_what_a_spec_states_comes_back_from_json_as_records():
    stored = {"missing": ["-9"], "columns": {"value": {"by": ["test", "unit"]}, "w": {"most": 0.5}}}
    options = ReadOptions(**json.loads(json.dumps(stored)))
    assert options.missing == ("-9",)
    assert options.columns == {
        "value": StatedColumn(by=("test", "unit")),
        "w": StatedColumn(most=0.5),
    }


def test_a_spec_that_states_nothing_is_the_same_as_none():
    assert ReadOptions(missing=[], columns={}, header_rows=None) == ReadOptions()
