"""A process that is forked after JAX has started would wait for ever at its first compilation."""

import os
import sys
from typing import Any

_BEFORE_COMPILING = "/jax/core/compile/jaxpr_to_mlir_module_duration"


def guard_forks() -> None:
    """In such a process, make a compilation raise an error. What is compiled already still runs."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_refuse_to_compile)


def _refuse_to_compile() -> None:
    # JAX has no public way to ask whether it has started that would not start it.
    bridge = sys.modules.get("jax._src.xla_bridge")
    if getattr(bridge, "_backends", None):
        sys.modules["jax"].monitoring.register_scalar_listener(_refuse)


def _refuse(event: str, *_: Any, **__: Any) -> None:
    if event == _BEFORE_COMPILING:
        raise RuntimeError(
            "This process was forked after JAX had started, so JAX cannot compile in it and would "
            'hang. Start worker processes with multiprocessing.get_context("spawn").'
        )
