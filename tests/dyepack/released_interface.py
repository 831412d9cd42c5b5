"""Describe the calls, command-line flags and HTTP routes of the installed dyepack.

Run it once for each release, to write that release's lists in released_names/:

    python -m tests.dyepack.released_interface
"""

import ast
import inspect
import json
import re
from importlib import import_module
from pathlib import Path
from typing import get_args, is_typeddict

import click

import dyepack
from dyepack_cli.main import dyepack as command_line
from dyepack_gateway.__main__ import main as gateway_command
from dyepack_gateway.app import create_app

LISTS = Path(__file__).with_name("released_names")
PAGE = Path(__file__).parents[2] / "docs" / "public-api.md"


def declared():
    """Return each (module, name) from the headings and the first column of the tables."""
    pairs, modules = set(), []
    for line in PAGE.read_text().splitlines():
        if line.startswith("#"):
            modules = re.findall(r"`(.+?)`", line)
        elif line.startswith("|"):
            names = re.findall(r"`(.+?)`", line.split("|")[1])
            pairs |= {(module, name) for module in modules for name in names}
    return pairs


def public_names():
    """For each module, the functions and classes that it defines and the names that it exports."""
    project, found = Path(dyepack.__file__).parents[2], {}
    for root in (project / "shared", project / "services"):
        for path in root.glob("dyepack*/**/*.py"):
            module = ".".join(path.relative_to(root).with_suffix("").parts)
            module, tree = module.removesuffix(".__init__"), ast.parse(path.read_text())
            names = {x.name for x in tree.body if isinstance(x, ast.FunctionDef | ast.ClassDef)}
            if not module.endswith("__main__"):
                names.update(vars(import_module(module)).get("__all__", ()))
                found[module] = sorted(x for x in names if not x.startswith("_"))
    return dict(sorted(found.items()))


def parameters(function):
    """Each parameter as `name` or `name=default`, with `*` before the keyword-only ones."""
    listed, signature = [], inspect.signature(function)
    for x in signature.parameters.values():
        if x.kind == x.KEYWORD_ONLY and not any(y.startswith("*") for y in listed):
            listed.append("*")
        if x.kind == x.VAR_KEYWORD and (options := _typed_options(x)):
            listed += [] if "*" in listed else ["*"]
            listed += [f"{name}=..." for name in options]
        elif x.default is x.empty:
            listed.append({x.VAR_POSITIONAL: "*", x.VAR_KEYWORD: "**"}.get(x.kind, "") + x.name)
        else:
            is_plain = x.default is None or type(x.default) in (bool, int, float, str)
            listed.append(f"{x.name}={x.default!r}" if is_plain else f"{x.name}=...")
    return listed


def _typed_options(parameter):
    kinds = get_args(parameter.annotation)
    return list(kinds[0].__annotations__) if kinds and is_typeddict(kinds[0]) else []


def signatures():
    """The parameters of each callable on the page of public names. A property has None."""
    found = {}
    for module, name in sorted(declared()):
        found |= _describe(f"{module}:{name}", getattr(import_module(module), name))
    return found


def _describe(name, value):
    if not getattr(value, "__module__", "").startswith("dyepack") or not callable(value):
        return {}
    if not inspect.isclass(value):
        return {name: parameters(value)}
    found = {name: None if issubclass(value, Exception) else parameters(value)}
    for member in dir(value):
        owner = next((x for x in value.__mro__ if member in vars(x)), object)
        if owner.__module__.startswith("dyepack") and not member.startswith("_"):
            method = getattr(value, member)
            if inspect.isfunction(method) or inspect.ismethod(method):
                found[f"{name}.{member}"] = parameters(method)
            elif hasattr(method, "__get__"):
                found[f"{name}.{member}"] = None
    return found


def commands():
    """For each command, the ways in which it may be called, and what it requires."""
    found = {}
    waiting = [
        ("dyepack", command_line),
        ("dyepack_gateway", gateway_command),
    ]
    for name, command in waiting:
        waiting += [(f"{name} {x}", y) for x, y in getattr(command, "commands", {}).items()]
        accepts, requires, place = [], [], 0
        for x in command.params:
            if isinstance(x, click.Argument):
                spellings = [f"argument {(place := place + 1)}"]
            else:
                spellings = [y + " VALUE" * (not x.is_flag) for y in x.opts + x.secondary_opts]
            accepts += spellings
            accepts += [f"{spellings[0]} repeated"] * (x.multiple or x.nargs < 0)
            accepts += [f"{spellings[0]}={y}" for y in getattr(x.type, "choices", ())]
            requires += spellings[:1] * x.required
        found[name] = {"accepts": accepts, "requires": requires}
    return found


def routes():
    """For each route, the parameters and body fields that it accepts, and those it requires."""
    app = create_app(None)
    document = app.extensions["flask-smorest"]["apis"][""]["ext_obj"].spec.to_dict()
    found = {
        f"{method} {rule.rule}": {"accepts": [], "requires": []}
        for rule in app.url_map.iter_rules()
        for method in sorted(rule.methods - {"HEAD", "OPTIONS"})
    }
    for route, inputs in found.items():
        method, rule = route.split()
        path = re.sub(r"<(?:\w+:)?(\w+)>", r"{\1}", rule)
        operation = document["paths"].get(path, {}).get(method.lower(), {})
        for x in operation.get("parameters", ()):
            inputs["accepts"].append(f"{x['in']} {x['name']}")
            inputs["requires"] += inputs["accepts"][-1:] * x.get("required", False)
        for media_type, body in operation.get("requestBody", {}).get("content", {}).items():
            name = body["schema"].get("$ref", "").rpartition("/")[2]
            schema = document["components"]["schemas"].get(name, body["schema"])
            inputs["accepts"] += [media_type, *schema.get("properties", ())]
            inputs["requires"] += schema.get("required", ())
    return found


def _write(name, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (LISTS / f"{dyepack.__version__}-{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    everything = public_names()
    listing = "".join(" ".join([module, *names]) + "\n" for module, names in everything.items())
    (LISTS / f"{dyepack.__version__}.txt").write_text(listing)
    _write("signatures", signatures())
    _write("commands", commands())
    _write("routes", routes())
