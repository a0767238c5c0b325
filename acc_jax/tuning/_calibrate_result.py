import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from .._core._checks import added_field
from .._core._html import html_table
from .._core._readable import Readable
from ..laws._base import AbstractController
from ..studies._string_stability import StringStability
from ..vehicles._fleet import Fleet
from ..vehicles._mixed import Mixed

Followers = Float[np.ndarray, " followers"]


class Calibration(Readable):
    """The result of `calibrate`: a fitted law for each follower.

    The arrays and tuples have an entry for each follower.

    Attributes:
        followers: the followers' numbers in the recording.
        controllers: each follower's fitted law or vehicle.
        parameters: the fitted values, by name; NaN for a follower whose law lacks that parameter.
        gap_rmse: the root mean square error of the gap over the fitted part, in m.
        speed_rmse: the root mean square error of the speed over the fitted part, in m/s.
        held_out_gap_rmse: the root mean square error of the gap over the part that was kept out of
            the fit, in m; NaN if no part was.
        held_out_speed_rmse: the root mean square error of the speed over the part that was kept out
            of the fit, in m/s; NaN if no part was.
        min_gap: the fitted car's least gap, in m. At 0 or below, `simulate` would find a collision.
        converged: whether the gradient shows that no closer fit lies near the fitted values.
        active: the bounds on which a parameter ended. Wider bounds would give a closer fit.
        unidentified: the parameters that have no effect on the fit, so that their values mean
            nothing.
        stability: the fitted law's `StringStability` at the follower's mean speed; None where the
            law has no steady state at that speed.
        traces: one row for each follower and time, with the measured and fitted gap and speed.
            A pooled fit has the column `recording` too.
        history: one row for each follower, step and start, with its parameters and error.
        fleet: the fitted cars in order, behind a leader, with their measured lengths.
        backend: the backend that ran: "native" or "xla".
        drivers: who drove each follower, as `Recording.drivers` gives it.
    """

    followers: tuple[int, ...]
    controllers: tuple[AbstractController, ...]
    parameters: dict[str, Followers]
    gap_rmse: Followers
    speed_rmse: Followers
    held_out_gap_rmse: Followers
    held_out_speed_rmse: Followers
    min_gap: Followers
    converged: Bool[np.ndarray, " followers"]
    active: tuple[tuple[str, ...], ...]
    unidentified: tuple[tuple[str, ...], ...]
    stability: tuple[StringStability | None, ...]
    traces: pd.DataFrame
    history: pd.DataFrame
    fleet: Fleet = added_field()
    backend: str = eqx.field(static=True, default="")
    drivers: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def controller(self) -> AbstractController:
        """The fitted law of a single follower, or a `Mixed` platoon of all the fitted laws.

        In the mixed platoon the laws are in the recording's order, behind a leader.
        """
        if len(self.controllers) == 1:
            return self.controllers[0]
        return Mixed(self.controllers, [0, *range(len(self.controllers))])

    @property
    def string_stable(self) -> tuple[bool | None, ...]:
        """Whether each fitted law is string stable; None where linear theory says nothing."""
        return tuple(found and found.stable for found in self.stability)

    def _repr_html_(self) -> str:
        shown = ["follower", *self.parameters, "gap_rmse", "speed_rmse", "verdict", "driver"]
        return html_table("Calibration", self.to_frame()[shown])

    def to_frame(self) -> pd.DataFrame:
        """One row for each follower."""
        measures = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        verdicts = {
            "string_stable": self.string_stable,
            "verdict": [found.verdict if found else "no steady state" for found in self.stability],
            "peak_gain": [found.peak if found else np.nan for found in self.stability],
            "active": ["; ".join(names) for names in self.active],
            "unidentified": ["; ".join(names) for names in self.unidentified],
            "driver": self.drivers or "",
        }
        return pd.DataFrame({"follower": self.followers} | self.parameters | measures | verdicts)
