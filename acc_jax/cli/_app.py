import gc
import importlib
import os
import signal
import sys
from typing import Annotated

import typer

from .. import __version__
from .._core._cache_folder import whole_kernels
from .._core._text import SPELL_OUT
from ._command import INTERRUPTED, command

# By what a user wants to do. Each is the function of that name in the module `_name`.
COMMANDS = {
    "Find the best controller": ("tune", "design", "tradeoff"),
    "See whether it damps waves": ("simulate", "amplify", "stability", "compare", "ring", "shares"),
    "See whether it is safe": ("check", "assess", "montecarlo", "risk", "stress"),
    "Use measured drives": ("inspect", "calibrate"),
    "Take a controller elsewhere": ("export", "sumo"),
    "Other models, and the paper": ("macro", "lanefree", "paper"),
}

app = typer.Typer(
    help="Simulate, tune and check cruise-controlled traffic. Units are metres and seconds.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"acc-jax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


for _group, _names in COMMANDS.items():
    for _name in _names:
        _module = importlib.import_module(f"._{_name}", __package__)
        app.command(_name, rich_help_panel=_group)(command(getattr(_module, _name)))


def main() -> None:
    # A scheduler's polite kill cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors=SPELL_OUT)
    # Importing and tracing make millions of objects and little garbage. Searching them, and again
    # at the exit, would be a fifth of a command's time.
    gc.set_threshold(200_000)
    whole_kernels.set()
    try:
        app(prog_name="acc-jax")
    except SystemExit as ending:
        if ending.code == INTERRUPTED:
            # The files are tidied, and Python would now wait for any thread that is compiling.
            sys.stdout.flush()
            os._exit(INTERRUPTED)
        raise
    finally:
        gc.freeze()
