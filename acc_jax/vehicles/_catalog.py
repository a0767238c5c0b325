"""The laws that a command knows by name, and that a file can hold."""

from collections.abc import Callable

import equinox as eqx

from ..laws._base import AbstractController
from ..laws._bidirectional import Bidirectional
from ..laws._bilateral import Bilateral
from ..laws._cacc import CACC
from ..laws._follow_the_leader import FollowTheLeader
from ..laws._follower_stopper import FollowerStopper
from ..laws._idm import IDM
from ..laws._linear import LinearACC
from ..laws._mechanical import AbstractMechanicalController
from ..laws._milanes_shladover import MilanesShladover
from ..laws._optimal_velocity import OptimalVelocity
from ..laws._potential import CubicPotential
from ..laws._pseudo_relativistic import PseudoRelativistic
from ..laws._spline_potential import SplinePotential
from ..laws._viscous import Viscous
from ._compensated import Compensated
from ._fail_safe import FailSafe
from ._fleet import Fleet, Vehicle
from ._imperfect import Imperfect
from ._limits import Limits
from ._mixed import Mixed

STORABLE: tuple[type[eqx.Module], ...] = (
    Bidirectional,
    Bilateral,
    CACC,
    Compensated,
    CubicPotential,
    FailSafe,
    Fleet,
    FollowerStopper,
    FollowTheLeader,
    IDM,
    Imperfect,
    Limits,
    LinearACC,
    MilanesShladover,
    Mixed,
    OptimalVelocity,
    PseudoRelativistic,
    SplinePotential,
    Vehicle,
    Viscous,
)
SINCE_VERSION_2 = (
    Fleet,
    FollowerStopper,
    MilanesShladover,
    OptimalVelocity,
    SplinePotential,
    Vehicle,
)


def _pseudo_relativistic(like: Bidirectional) -> PseudoRelativistic:
    return PseudoRelativistic(like.mu, like.v_star, like.v_max, like.potential)  # pyright: ignore[reportCallIssue]


NAMED: dict[str, Callable[[Bidirectional], AbstractController]] = {
    "bidirectional": lambda like: like,
    "pseudo-relativistic": _pseudo_relativistic,
    "viscous": lambda like: Viscous(like, kappa=1.0),  # pyright: ignore[reportCallIssue]
    "viscous-pseudo-relativistic": lambda like: Viscous(_pseudo_relativistic(like), kappa=1.0),  # pyright: ignore[reportCallIssue]
    "follow-the-leader": lambda like: FollowTheLeader(L=like.L),
    # A follower never reaches v0, so on a fast road v0 rises to the limit.
    "idm": lambda like: IDM(v0=max(IDM().v0, like.v_max), L=like.L),
    "linear": lambda like: LinearACC(L=like.L),
    "bilateral": lambda like: Bilateral(v_star=like.v_star, L=like.L),
    "cacc": lambda like: CACC(L=like.L),
    "follower-stopper": lambda like: FollowerStopper(desired_speed=like.v_star, L=like.L),
    "optimal-velocity": lambda like: OptimalVelocity(L=like.L),
    "milanes-shladover": lambda like: MilanesShladover(desired_speed=like.v_max, L=like.L),
}
"""Makers of laws by name. Each copies L and the speeds from the bidirectional law `like`."""


def section_5_controller() -> Bidirectional:
    return Bidirectional(2.0, 2.0, 30.0, 35.0, CubicPotential(L=5.1, lam=61.0))


def with_defaults(name: str) -> AbstractController:
    """A named law with its own defaults. The paper's laws have none, and get those of Section 5."""
    law = NAMED[name](section_5_controller())
    return law if isinstance(law, AbstractMechanicalController) else type(law)()  # pyright: ignore[reportCallIssue]
