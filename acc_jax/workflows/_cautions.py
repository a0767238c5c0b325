"""The warnings that go with tuned gains, by their codes."""

import numpy as np

from .._core._text import brief
from ..solve._status import Status
from ..studies._factors import Amplification
from ..tuning._real_car_result import RealCar
from ..tuning._tune import OUT_OF_STEPS
from ..tuning._tune_result import Tuning
from ..vehicles._assumptions import broken_assumptions
from ..vehicles._limits import MOST_GRIP
from ._costs import AMPLIFIES

_OFTEN = 0.2
REAL_FILE, CAR_FILE = "controller-real.json", "car.json"


def cautions_of(best: Tuning, real_gamma: float | None = None) -> dict[str, str]:
    """`real_gamma` is the last vehicle's γ in a real car, with gains that survive there."""
    found, after = {"left_behind": best.left_behind} if best.left_behind else {}, best.after
    if isinstance(after, Amplification):
        seen = np.nan_to_num(after.last_gamma, posinf=0).max()
        if seen > AMPLIFIES:
            found["amplifies"] = f"The platoon amplifies the wave: γ reaches {seen:.3g}."
        elif (real_gamma or 0.0) > AMPLIFIES:
            found["amplifies"] = (
                f"In the real car the gains survive, but amplify: γ is {real_gamma:.3g}."
            )
    if (peak := after.peak_acceleration[after.status == Status.OK].max(initial=0.0)) > MOST_GRIP:
        found["harsh"] = (
            f"The tuned cars need {brief(peak)} m/s², which is more than tyres give. Set a limit "
            "on the acceleration with --max-acceleration (max_acceleration= in Python)."
        )
    if best.held_out is not None:
        rows = best.held_out[(best.held_out["stage"] != "before") & ~best.held_out["feasible"]]
        if failed := list(dict.fromkeys(rows["leader"])):
            where = " in the real car" * bool((rows["stage"] == "real_car").all())
            found["fails_held_out"] = (
                f"Behind the held-out {', '.join(failed)}, the tuned gains break a limit, collide "
                f"or keep oscillating{where}. Tune on such leaders too."
            )
    if best.feasible and not best.converged:
        found["out_of_steps"] = f"{OUT_OF_STEPS} --steps (steps= in Python) sets their number."
    if bounds := [name for name in best.active if name.endswith("bound")]:
        found["on_bound"] = (
            f"The search ended with {' and '.join(bounds)}. Wider bounds may give a better "
            "result; set them with --bound (bounds= in Python)."
        )
    return found


def fail_safe_share(tried: RealCar) -> float | None:
    """Of the recommendation, in the car and the run where it is greatest."""
    runs = tried.found if tried.tuning is None else tried.tuning.after
    share = getattr(runs, "fail_safe_share", None)
    return None if share is None or not tried.feasible else float(share.max())


def real_car_cautions(tried: RealCar) -> dict[str, str]:
    found = {}
    if not tried.survives:
        instead = f"; use {REAL_FILE}" * tried.feasible
        found["fails_in_real_car"] = (
            f"The gains in controller.json do not survive in the real car{instead}."
        )
    if (share := fail_safe_share(tried) or 0.0) > _OFTEN:
        found["fail_safe_drives"] = (
            f"The fail-safe overrides the law in up to {share:.0%} of a car's ticks, so it sets "
            "the gaps and γ more than the gains do. Stronger brakes or a shorter lag allow a "
            "shorter safe gap, and a larger --lam makes the law keep a longer one itself."
        )
    if tried.fragile:
        found["fragile"] = (
            "The gains for the real car survive only with perfect sensors: with 1 cm of noise on "
            "each spacing, the speeds keep oscillating or the cars collide. To allow for noise, "
            "tune a car that has it: --spacing-noise (a Vehicle's spacing_noise= in Python)."
        )
    if (gain := tried.string_gain) and gain["verdict"] != "stable":
        found["string_unstable"] = (
            f"The recommended cars are string unstable at {gain['speed']:.3g} m/s: a small wave of "
            f"{gain['omega']:.2g} rad/s grows {gain['peak']:.4g} times from the leader to the last "
            "car."
            if gain["verdict"] == "unstable"
            else f"The recommended cars do not settle behind a leader that holds "
            f"{gain['speed']:.3g} m/s: there any small disturbance grows."
        )
    if (car := tried.recommended_car) is not None and (broken := broken_assumptions(car)):
        found["fail_safe_assumptions"] = (
            f"The guarantee of the fail-safe does not cover the real car: {'; '.join(broken)}."
        )
    return found
