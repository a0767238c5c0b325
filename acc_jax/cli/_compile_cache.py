"""Keep XLA's code between runs, and drop an entry that was cut short."""

import contextlib
import os
import re
import sys

from .._core._cache_folder import cache_folder, trim

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^'/]+)'")


def use_compile_cache() -> None:
    """Unless the user has set JAX's cache up already.

    JAX reads these when it is imported, which a command does later, and some never do.
    """
    if "jax" in sys.modules or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    if (folder := cache_folder("xla")) and os.access(folder, os.W_OK):
        trim(folder, "*-cache")
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        # diffrax's own checks call back to Python, which bars caching. Ours come before them.
        os.environ.setdefault("EQX_ON_ERROR", "off")


def healed(warning: object) -> bool:
    """Whether this is JAX's complaint of an entry in our cache, which has now been removed.

    JAX names only the function, so all of its entries go. It writes the one in use again.
    """
    if (found := _UNREADABLE.match(str(warning))) and (folder := cache_folder("xla")):
        with contextlib.suppress(OSError):
            if os.environ.get("JAX_COMPILATION_CACHE_DIR") == str(folder):
                for entry in folder.iterdir():
                    if entry.name.startswith(f"{found[1]}-"):
                        entry.unlink(missing_ok=True)
                return True
    return False
