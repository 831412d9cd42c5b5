from dyepack_cli.wording import describe_facts


def test_figures_are_grouped_and_never_in_powers_of_ten():
    facts = {"rows": 23670, "max_detour": 25000.0, "shift": 0.00397614, "column": "kind"}
    assert (
        describe_facts(facts) == "rows: 23,670; max detour: 25,000; shift: 0.003976; column: kind"
    )
