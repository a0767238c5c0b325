"""A differentiable simulator of cruise-controlled traffic, as a platoon and as a fluid.

Equation numbers refer to Karafyllis, Theodosis and Papageorgiou, "Stability Analysis of Nonlinear
Inviscid Microscopic and Macroscopic Traffic Flow Models of Bidirectional Cruise-Controlled
Vehicles". The public names are listed in `__init__.pyi`.
"""

import os as _os
import sys as _sys

import lazy_loader as _lazy_loader

from ._core._forks import guard_forks as _guard_forks

__version__ = "0.2.0"

if "JAX_ENABLE_X64" not in _os.environ:
    if "jax" in _sys.modules:
        _sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        _os.environ["JAX_ENABLE_X64"] = "1"

_guard_forks()

# Names load on first use, so that `acc-jax --help` does not wait for JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
