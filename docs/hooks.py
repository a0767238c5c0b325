"""For mkdocs: add the references from the source, and set the equations as MathML."""

import dataclasses
import enum
import html
import inspect
import re
import textwrap

import typer
from latex2mathml.converter import convert

import acc_jax as acc
from acc_jax.cli._app import app

GROUPS = {
    "laws": "Laws and potentials",
    "vehicles": "Vehicles",
    "scenarios": "Scenarios",
    "monitors": "Measures",
    "studies": "Studies",
    "tuning": "Tuning and fitting",
    "workflows": "Whole jobs",
    "paper": "The paper",
    "reports": "Reports",
    "recordings": "Recordings",
    "export": "Export",
    "solve": "Solving",
    "_core": "Errors",
    "macro": "The fluid",
    "lanefree": "The road without lanes",
    "plot": "Figures",
}


def on_page_markdown(markdown, page, **_):
    def equation(match):
        mathml = convert(" ".join(match[1].split()), display="block")
        return f'<div style="margin:1em 0">{mathml}</div>'

    markdown = re.sub(r"(?s)\$\$(.*?)\$\$", equation, markdown)
    # The set speed is no emphasis.
    markdown = re.sub(r"(?s)(```.*?```|`[^`]*`)|\bv\*(?!\*)", lambda x: x[1] or r"v\*", markdown)
    added = {"api.md": api, "commands.md": commands}.get(page.file.src_uri)
    return markdown if added is None else "\n\n".join([markdown, *added()])


def plain(text):
    """A docstring's words, of which only `code` is markup."""

    def escaped(match):
        return match[1] or re.sub(
            r"[*_|\[\]\\]", lambda x: f"&#{ord(x[0])};", html.escape(match[0], False)
        )

    return re.sub(r"(`[^`]*`)|[^`]+", escaped, " ".join(text.split()))


def table(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def signature(name, value):
    shown = []
    for x in inspect.signature(value).parameters.values():
        if x.kind == x.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        if x.name != "self":
            shown.append(str(x.replace(annotation=x.empty)))
    line = f"{name}({', '.join(shown)})"
    return line if len(line) < 80 else f"{name}(\n    " + ",\n    ".join(shown) + ",\n)"


def sections(value):
    """A docstring's parts, each with its heading or with "". A part may hold blank lines."""
    for part in re.split(r"\n\n(?=\S)", inspect.getdoc(value)):
        heading, _, rest = part.partition(":\n")
        known = heading in ("Args", "Attributes", "Raises", "Returns", "Example")
        yield (heading, textwrap.dedent(rest)) if known else ("", part)


def documented(value):
    for heading, text in sections(value):
        if heading == "Example":
            words, prompt, code = text.partition(">>>")
            yield f"**Example.** {plain(words)}"
            yield f"```pycon\n{prompt}{code}\n```"
        elif heading == "Returns":
            yield f"**Returns.** {plain(text)}"
        elif heading:
            entries = re.findall(r"^\**(\w+): (.*(?:\n .*)*)", text, re.M)
            yield table([heading, ""], [(f"`{name}`", plain(x)) for name, x in entries])
        else:
            yield plain(text)


def summary(member):
    """A member's docstring for one cell of a table, which has no room for an example."""
    return " ".join(
        f"**{heading}.** " * bool(heading) + plain(text)
        for heading, text in sections(member)
        if heading != "Example"
    )


def members(kind):
    if issubclass(kind, enum.Enum):
        yield ", ".join(f"`{x.name}`" for x in kind)
        return
    own = {
        name: x
        for base in reversed(kind.__mro__)
        if base is kind or base.__name__.startswith("_")
        for name, x in vars(base).items()
        if not name.startswith("_")
        and (inspect.isroutine(getattr(kind, name)) or isinstance(x, property))
    }
    rows = []
    for name in own:
        if inspect.getdoc(getattr(kind, name)):
            call = (
                name if not callable(getattr(kind, name)) else signature(name, getattr(kind, name))
            )
            rows.append((f"`{' '.join(call.split())}`", summary(getattr(kind, name))))
    if rows:
        yield table(["Members", ""], rows)


def api():
    named = [
        (f"{prefix}{name}", getattr(module, name))
        for prefix, module in (
            ("", acc),
            ("macro.", acc.macro),
            ("lanefree.", acc.lanefree),
            ("plot.", acc.plot),
        )
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    ]
    by_folder = {folder: [] for folder in GROUPS}
    for name, value in sorted(named, key=lambda x: x[0].lower()):
        by_folder[value.__module__.split(".")[1]].append((name, value))
    for folder, title in GROUPS.items():
        yield f"## {title}"
        for name, value in by_folder[folder]:
            yield f"### `{name}` {{#acc.{name}}}"
            is_class = inspect.isclass(value)
            is_result = "Attributes:" in value.__doc__ and "Args:" not in value.__doc__
            has_own = is_class and (dataclasses.is_dataclass(value) or "__init__" in vars(value))
            if not is_class or (has_own and not is_result and not inspect.isabstract(value)):
                called = value.__init__ if is_class else value
                yield f"```py\n{signature(f'acc.{name}', called)}\n```"
            yield from documented(value)
            yield from members(value) if is_class else ()


def commands():
    yield "## Every command"
    for name, command in typer.main.get_command(app).commands.items():
        yield f"### `acc-jax {name}`"
        yield from map(plain, command.help.split("\n\n"))
        rows = []
        for x in command.params:
            usual = x.show_default if isinstance(x.show_default, str) else x.default
            shown = "" if usual is None or usual is False else str(getattr(usual, "value", usual))
            flags = " ".join(
                f"<code style='white-space:nowrap'>{flag}</code>"
                for flag in x.opts + x.secondary_opts
            )
            rows.append((flags, plain(x.metavar or ""), plain(x.help or ""), plain(shown)))
        yield table(["Flag", "Value", "Meaning", "Default"], rows)
