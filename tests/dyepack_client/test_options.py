"""One declaration gives an option its keyword, its flag and its form field."""

import subprocess
import sys
from typing import get_type_hints

import pytest
from click.testing import CliRunner

from dyepack_cli.main import dyepack
from dyepack_client import options
from dyepack_gateway.schemas import forms


@pytest.mark.parametrize(
    ("group", "command", "form"),
    [
        (options.IssueOptions, "issue", forms.DatasetForm),
        (options.PlanOptions, "plan", forms.PlanForm),
        (options.TraceOptions, "trace", forms.AttributionForm),
    ],
)
def test_every_keyword_is_a_flag_and_a_form_field(group, command, form):
    keywords = set(group.__annotations__)
    assert not group.__required_keys__
    assert keywords <= {parameter.name for parameter in dyepack.commands[command].params}
    # The client fills these in from the folder and the spec.
    assert keywords - {"panel"} == set(form().fields) - {"file", "people", "study", "unchanged"}


def test_an_option_keeps_a_plain_type_hint_from_which_its_kind_follows():
    assert get_type_hints(options.IssueOptions)["rate"] == float | None
    kinds = {x: option.kind for x, option in options.declared(options.IssueOptions).items()}
    names = ("rate", "codewords", "exact", "keep", "protect", "smallest_leak")
    assert [kinds[x] for x in names] == ["number", "integer", "switch", "texts", "file", "text"]


@pytest.mark.parametrize("command", [["issue"], ["plan"], ["evaluate", "file"]])
def test_research_options_are_listed_apart(command):
    everyday, research = CliRunner().invoke(dyepack, [*command, "-h"]).output.split("Research opt")
    assert "--rate R" in everyday and "--codewords" in research and "--codewords" not in everyday


def test_the_commands_and_the_client_start_without_numpy():
    code = "import sys, dyepack_cli.main, dyepack_client.client; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
