"""Run the `console` and `python` blocks of the README and the docs, a page at a time.

A page's blocks share one folder, one Python namespace, and the shell's variables. A command must
succeed, unless its sample output starts with "Error:". A sample verdict must be the real one.
"""

import os
import re
import subprocess
from pathlib import Path
from unittest import mock

import pytest

from tests.end_to_end.running import PROJECT, environment

BLOCK = re.compile(r"^```(console|python)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
VERDICT = re.compile(r"^(Attributed[:.] .*|Inconclusive:|No match:)", re.MULTILINE)
MANUAL = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]
PAGES = [page for page in MANUAL if BLOCK.search(page.read_text())]


def commands(block):
    """Each command, with its continuation lines and here-document, and its sample output."""
    found, lines = [], iter(block.splitlines())
    for line in lines:
        if not line.startswith("$ "):
            found[-1][1] += f"{line}\n"
            continue
        command = line[2:]
        while command.endswith(("\\", "|")):
            command += "\n" + next(lines).removeprefix("> ")
        if document := re.search(r"(?<!<)<<-?\s*['\"]?(\w+)", command):
            while not command.endswith(f"\n{document[1]}"):
                command += "\n" + next(lines)
        found.append([command, ""])
    return found


def run_command(command, sample, variables):
    """Run it in this process's folder and environment, and take on what it makes of them."""
    script = f"set -aeo pipefail\ntrap 'env -0 >\"{variables}\"' EXIT\n{command}\n"
    done = subprocess.run(
        ["bash", "-c", script], stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    transcript = f"$ {command}\n{done.stdout}{done.stderr}"
    assert "Traceback" not in done.stderr, transcript
    # 141 is a command whose reader, such as head, had seen enough.
    assert (done.returncode not in (0, 141)) == sample.startswith("Error:"), transcript
    for verdict in VERDICT.findall(sample):
        assert verdict in done.stdout, transcript
    os.environ.update(entry.split("=", 1) for entry in variables.read_text().split("\0")[:-1])
    os.chdir(os.environ["PWD"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_does_what_it_says(page, cli, stack, monkeypatch, tmp_path_factory):
    variables = tmp_path_factory.mktemp("shell") / "variables"
    monkeypatch.chdir(cli.cwd)
    settings = environment(**cli.settings, **stack.cli.settings, no_proxy="127.0.0.1")
    text, namespace = page.read_text(), {"__name__": "__main__"}
    with mock.patch.dict(os.environ, settings, clear=True):
        for block in BLOCK.finditer(text):
            if block[1] == "python":
                lines_above = "\n" * text.count("\n", 0, block.start(2))
                exec(compile(lines_above + block[2], page, "exec"), namespace)
            else:
                for command, sample in commands(block[2]):
                    run_command(command, sample, variables)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_in_the_manual_leads_somewhere():
    links = [
        (page, (page.parent / path if path else page), anchor)
        for page in MANUAL
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    ]
    assert {target.resolve() for _, target, _ in links} >= set(MANUAL[1:])
    for page, target, anchor in links:
        assert target.exists(), (page.name, target.name)
        assert not anchor or anchor in anchors(target), (page.name, target.name, anchor)


def test_a_page_that_misleads_is_caught(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    block = "$ cat >a <<'EOF'\n$ text\nEOF\n$ A=$(cat \\\n  a)\n$ false | cat\n$ echo\nNo match:\n"
    write, assign, failing, wrong = commands(block)
    with mock.patch.dict(os.environ):
        for command, sample in (write, assign):
            run_command(command, sample, Path("variables"))
        assert os.environ["A"] == "$ text"
        for command, sample in (failing, wrong):
            with pytest.raises(AssertionError):
                run_command(command, sample, Path("variables"))
