"""What has been released must keep working. Run this module to add what is new to the list."""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import typer

import acc_jax as acc
from acc_jax.cli._app import app

PINNED = Path(__file__).with_name("public_surface.json")


def command_flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(o for p in c.params for o in p.opts + p.secondary_opts)
        for name, c in commands.items()
    }


def _arguments(function):
    """Each argument by name, after its position if it can be given by position."""
    named = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return [p.name if p.kind == p.KEYWORD_ONLY else f"{at}:{p.name}" for at, p in enumerate(named)]


def _members(kind):
    fields = (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    own = [vars(base) for base in kind.__mro__ if base.__module__.startswith("acc_jax")]
    names = {*fields, *(name for members in own for name in members)}
    return sorted(f".{name}" for name in names if not name.startswith("_"))


def public():
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (acc, acc.lanefree, acc.macro, acc.plot)
        for name in module.__all__
    }


def python_names():
    surface = {}
    for name, value in public().items():
        if inspect.isclass(value):
            # A result is made by the package, so the order of its fields is no promise.
            made_by_users = dataclasses.is_dataclass(value) and not hasattr(value, "to_frame")
            arguments = _arguments(value.__init__) if made_by_users or value is acc.Platoon else []
            surface[name] = arguments + _members(value)
        elif callable(value):
            surface[name] = _arguments(value)
    return surface


def current():
    return python_names() | {f"acc-jax {name}": flags for name, flags in command_flags().items()}


def _promised(parts):
    """`**options` cannot be given by position, so its position is no promise."""
    return {re.sub(r"^\d+:options$", "options", part) for part in parts}


def missing(wanted, found):
    lost = {
        name: sorted(_promised(x) - _promised(found.get(name, ()))) for name, x in wanted.items()
    }
    return {name: parts for name, parts in lost.items() if parts or name not in found}


def test_the_public_names_arguments_and_flags_are_the_pinned_ones():
    pinned = json.loads(PINNED.read_text())["surface"]
    assert missing(pinned, current()) == {}, "released, and now gone"
    assert missing(current(), pinned) == {}, "new: run `python -m tests.test_public_surface`"


def test_every_public_name_has_a_docstring():
    """A dataclass without one gets its signature in place of it."""
    texts = {name: value.__doc__ or "" for name, value in public().items()}
    assert [
        n for n, text in texts.items() if not text or text.startswith(n.split(".")[-1] + "(")
    ] == []


def test_every_command_has_pinned_json_keys():
    """The `cli` fixture checks them whenever a test runs a command with `--json`."""
    assert set(json.loads(PINNED.read_text())["json_keys"]) == set(command_flags())


if __name__ == "__main__":
    content = json.loads(PINNED.read_text())
    for name, parts in current().items():
        content["surface"][name] = list(dict.fromkeys([*content["surface"].get(name, []), *parts]))
    sections = (
        f' "{section}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in entries.items())
        for section, entries in content.items()
    )
    PINNED.write_text("{\n" + "\n },\n".join(sections) + "\n }\n}\n")
