from dyepack_cli.terminal import print_table, say


def test_a_table_shows_names_as_typed_and_whole(capsys):
    long = "x" * 200
    print_table(("name", "n"), [("<b>R&D</b>", 1), ("[red]a[/red] :smile:", "1,000"), (long, 2)])
    lines = capsys.readouterr().out.splitlines()
    assert [line[:200].rstrip() for line in lines[1:]] == [
        "<b>R&D</b>",
        "[red]a[/red] :smile:",
        long,
    ]
    assert {len(line) for line in lines} == {207}


def test_control_characters_cannot_reach_the_terminal(capsys):
    say("a\x1b]0;title\x07\rb\u202e\udcff")
    assert capsys.readouterr().out == "a\\x1b]0;title\\x07\\rb\\u202e\\udcff\n"
