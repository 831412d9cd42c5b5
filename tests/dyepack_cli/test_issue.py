from dyepack_cli.commands.issue import _recipients


def test_names_joined_by_a_comma_are_one_name_and_a_warning(capsys):
    assert _recipients(("Lab, Inc.",), None) == ["Lab, Inc."]
    assert capsys.readouterr().err == ""
    assert _recipients(("a,b",), None) == ["a,b"]
    assert "a,b is taken as one name" in capsys.readouterr().err
