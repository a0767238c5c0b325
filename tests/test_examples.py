"""The public docstrings say what is returned and show examples that run."""

import doctest
import functools
import inspect
import re
import types
import typing

import pytest

from tests.test_public_surface import public

PUBLIC = {name: x for name, x in public().items() if not inspect.ismodule(x)}
FUNCTIONS = [name for name, x in PUBLIC.items() if callable(x) and not inspect.isclass(x)]


def with_members(name):
    """A public object and, for a class, its constructor and its public methods and properties."""
    yield name, (value := PUBLIC[name])
    for member in dir(value) if inspect.isclass(value) else ():
        owner = next((x for x in value.__mro__ if member in vars(x)), object)
        is_public = not member.startswith("_") or member in ("__init__", "__call__", "__getitem__")
        if is_public and owner.__module__.startswith("acc_jax"):
            found = getattr(value, member, None)
            if isinstance(found, property | functools.cached_property):
                found = found.fget if isinstance(found, property) else found.func
            if inspect.isroutine(found):
                yield f"{name}.{member}", found


def is_any(annotation):
    """`Any` alone or in a union. `dict[str, Any]` does tell the reader something."""
    if isinstance(annotation, str):
        return "Any" in map(str.strip, annotation.split("|"))
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return annotation is typing.Any or (is_union and typing.Any in typing.get_args(annotation))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_says_what_it_returns_and_has_an_example(name):
    text = inspect.getdoc(PUBLIC[name])
    assert re.search(r"^Returns:\n +\S", text, re.M)
    assert re.search(r"^Example:\n(?:(?: .*)?\n)* +>>> ", text, re.M)


@pytest.mark.parametrize("name", PUBLIC)
def test_no_signature_shows_a_bare_any(name):
    vague = []
    for title, value in with_members(name):
        if callable(value) and not inspect.isclass(value):
            signature = inspect.signature(value)
            shown = {x.name: x.annotation for x in signature.parameters.values()}
            shown["return"] = signature.return_annotation
            vague += [f"{title}: {key}" for key, x in shown.items() if is_any(x)]
    assert vague == []


# By their text, so that an inherited method's example runs once.
EXAMPLES = {
    text: title
    for name in PUBLIC
    for title, value in with_members(name)
    if ">>>" in (text := value.__doc__ or "")
}


@pytest.mark.manual
@pytest.mark.filterwarnings("default::UserWarning")
@pytest.mark.parametrize("text", EXAMPLES, ids=EXAMPLES.get)
def test_an_example_gives_the_output_that_it_shows(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, report = {"__name__": "__main__"}, []
    example = doctest.DocTestParser().get_doctest(text, names, EXAMPLES[text], None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.DocTestRunner(verbose=False, optionflags=flags).run(example, out=report.append)
    assert result.attempted and not result.failed, "".join(report)
