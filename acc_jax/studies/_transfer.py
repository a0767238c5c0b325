"""How a linearised string passes a small wave on, and whether it holds behind a steady leader.

With Laplace's variable z, a car's speed Vᵢ, its range rate Dᵢ = Vᵢ₋₁ − Vᵢ and its message mᵢ obey

    A·Dᵢ − B·Dᵢ₊₁ − M·Vᵢ + F·mᵢ₋₁ = 0  and  mᵢ = H·Dᵢ − K·Dᵢ₊₁ + G·Vᵢ + N·mᵢ₋₁.

Lags and delays are exact. A sample and hold counts by its first harmonic, and losses by their mean.
A digital law is exact too: see `_digital_transfer`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Complex, Float

from ..backends._blocks import take
from ._digital_transfer import Responses, digital_outputs, hold
from ._linearisation import SENSED, Linearised

Points = Complex[np.ndarray, " points"]

# Half the angle by which a standing wave turns from one car to the next.
_ANGLES = np.geomspace(1e-3, 1.55, 64)
_LARGEST_TURN = 0.7
_REFINEMENTS = 50
_MOST_POINTS = 50_000


class Terms(NamedTuple):
    """The first axes are the cars and the points, and any others are the numbers of a message."""

    A: Any
    B: Any
    M: Any
    F: Any
    H: Any
    K: Any
    G: Any
    N: Any
    scale: Any
    """Clears the poles of a car's own state from A + M, and makes that tend to 1 for a large z."""


def looks_back(cars: Linearised) -> bool:
    return bool(cars.slopes[:, :, 3:5].any())


def is_connected(cars: Linearised) -> bool:
    """Whether any car responds to a message."""
    return bool(cars.slopes[:, :, len(SENSED) + cars.states :].any())


def terms(cars: Linearised, z: Points | Responses) -> Terms:
    k, first = cars.states, len(SENSED)
    z = np.broadcast_to(z, (len(cars.speed), z.shape[-1]))
    body, radio = jax.tree.map(lambda x: x[:, None], (cars.body, cars.radio))
    reading = _mean_of_losses(z, body.dropout, body.refresh, body.period) * np.exp(-z * body.delay)
    hearing = _mean_of_losses(z, radio.packet_loss, radio.packet_interval, 0.0) + 0 * z
    outputs = np.empty((*z.shape, cars.slopes.shape[1], cars.slopes.shape[2] - k), complex)
    scale = np.empty(z.shape, complex)
    for chosen, of in (
        (cars.digital == 0, _continuous_outputs),
        (cars.digital > 0, digital_outputs),
    ):
        if chosen.any():
            outputs[chosen], scale[chosen] = of(*take((cars, z, reading, hearing), chosen))
    speed, gap, ahead, gap_behind, behind, felt = np.moveaxis(outputs[..., :first], -1, 0)
    w = z[..., None]
    sides = (
        gap + w * ahead,
        w * behind - gap_behind,
        w * (speed + w * felt),
        w[..., None] * outputs[..., first:],
    )
    A, B, pull, F = (x[:, :, 0] for x in sides)
    H, K, G = (x[:, :, 1 + k :] / w for x in sides[:3])
    return Terms(
        A, B, z * z * (1 + z * body.lag) - pull, F, H, K, G, outputs[:, :, 1 + k :, first:], scale
    )


def _continuous_outputs(
    cars: Linearised, z: Responses, reading: Responses, hearing: Responses
) -> tuple[np.ndarray, Responses]:
    """The same as `digital_outputs`, for laws that are not digital."""
    k, first, slopes = cars.states, len(SENSED), cars.slopes[:, None].copy()
    body, radio = jax.tree.map(lambda x: x[:, None], (cars.body, cars.radio))
    # The first input becomes the speed that all three cars share.
    slopes[..., 0] += slopes[..., 2] + slopes[..., 4]
    held, hearing = hold(z * body.period), hearing * np.exp(-z * radio.radio_delay)
    inputs = (
        slopes[..., :first] * (held * reading)[..., None, None],
        slopes[..., first + k :] * hearing[..., None, None],
    )
    outputs, scale = (
        np.concatenate(inputs, axis=-1),
        1 / ((z + cars.rate) ** 2 * (1 + z * body.lag)),
    )
    outputs[..., 0, first:] *= held[..., None]
    if not k:
        return outputs, scale
    own = z[..., None, None] * np.eye(k) - slopes[..., 1 : 1 + k, first : first + k]
    through = slopes[..., first : first + k] @ np.linalg.solve(own, outputs[..., 1 : 1 + k, :])
    through[..., 0, :] *= held[..., None]
    return outputs + through, scale * np.linalg.det(own / (z + cars.rate)[..., None, None])


def _mean_of_losses(z: Any, share: Any, interval: Any, period: Any) -> Any:
    """While readings are lost, the last one stands."""
    if not share.any():
        return 1.0
    last_good = (1 - share) / (1 - share - share * np.expm1(-z * np.maximum(interval, period)))
    return np.where(
        period >= interval, last_good, 1 - share + share * hold(z * interval) * last_good
    )


def _from_the_back(t: Terms) -> tuple[Responses, Any, Responses]:
    """p and q in Dᵢ = (1 + p)⁻¹·(p·Vᵢ₋₁ + q·mᵢ₋₁), and each car's factor of the determinant."""
    if not (t.B.any() or t.K.any()):
        return t.M / t.A, -t.F / t.A[..., None], (t.A + t.M) * t.scale
    found, by_speed, by_message = [], 0.0, np.zeros_like(t.F[0])
    for A, B, M, F, H, K, G, N, scale in zip(*(x[::-1] for x in t), strict=True):
        echo = 1 + np.sum(by_message * K, axis=-1)
        A = A - B / echo * np.sum(by_message * H, axis=-1)
        M = M + B / echo * (by_speed + np.sum(by_message * G, axis=-1))
        F = F - (B / echo)[:, None] * np.einsum("pm,pmn->pn", by_message, N)
        found.append((M / A, -F / A[:, None], (A + M) * echo * scale))
        by_speed, by_message = M / (A + M), -F / (A + M)[:, None]
    return tuple(np.array(x[::-1]) for x in zip(*found, strict=True))  # pyright: ignore[reportReturnType]


def losses(cars: Linearised, omega: Float[np.ndarray, " points"], *, endless: bool) -> Responses:
    """For each car, Vᵢ₋₁/Vᵢ − 1 at the frequencies `omega`.

    A slow wave passes almost unchanged. This difference keeps the digits that decide the verdict.
    """
    t = terms(cars, z := 1j * omega)
    if endless:
        return (_with_messages if is_connected(cars) else _by_sensors)(Terms(*(x[0] for x in t)))[
            None
        ]
    plain, by_message, _ = _from_the_back(t)
    if not is_connected(cars):
        return plain
    # All is relative to the speed ahead, and a leader sends its acceleration.
    found, heard = [], z[:, None] * np.eye(1, cars.messages)
    for car, (H, K, G, N) in enumerate(zip(t.H, t.K, t.G, t.N, strict=True)):
        pulled = np.sum(by_message[car] * heard, axis=-1)
        found.append(loss := (plain[car] + pulled) / (1 - pulled))
        heard = H * loss[:, None] + G + np.einsum("pmn,pn->pm", N, heard) * (1 + loss)[:, None]
        if K.any():
            p, q = plain[car + 1], by_message[car + 1]
            behind = (p + np.sum(q * heard, axis=-1)) / (1 + p + np.sum(q * K, axis=-1))
            heard = heard - K * behind[:, None]
    return np.array(found)


def _by_sensors(t: Terms) -> Points:
    """A·x² + (A − B − M)·x − M = 0. The wave from the front is the one that fades more."""
    if not t.B.any():
        return t.M / t.A
    middle = t.A - t.B - t.M
    root = np.sqrt(middle * middle + 4 * t.A * t.M)
    larger = -0.5 * (middle + np.where(np.real(middle.conj() * root) < 0, -root, root))
    first, second = larger / t.A, -t.M / larger
    return np.where(growth(first) > growth(second), first, second)


def _with_messages(t: Terms) -> Points:
    """The wave in (Vᵢ₋₁, Vᵢ, mᵢ₋₁) that fades least, but for the one from the back."""
    now = np.zeros((len(t.A), 2 + t.F.shape[1], 2 + t.F.shape[1]), complex)
    following = now + np.eye(now.shape[1])
    now[:, 0, 1], now[:, 1, 0], now[:, 1, 1], now[:, 1, 2:] = 1, -t.A, t.A + t.B + t.M, -t.F
    now[:, 2:, 0], now[:, 2:, 1], now[:, 2:, 2:] = t.H, t.G - t.H - t.K, t.N
    following[:, 1, 1], following[:, 2:, 1] = t.B, -t.K
    if t.B.any() or t.K.any():
        ratios = np.array(
            [
                sorted(scipy.linalg.eigvals(*x), key=abs)[:-1]
                for x in zip(now, following, strict=True)
            ]
        )
    else:
        # The second row then gives Vᵢ at once.
        rest = np.r_[0, 2 : now.shape[1]]
        speed = -now[:, 1:2, rest] / now[:, 1:2, 1:2]
        ratios = np.linalg.eigvals(now[:, rest][:, :, rest] + now[:, rest, 1:2] * speed)
    return 1 / ratios[np.arange(len(ratios)), np.abs(ratios).argmax(axis=1)] - 1


def growth(loss: Responses) -> Float[np.ndarray, "..."]:
    """|1 + loss|² − 1, without cancellation."""
    return 2 * np.real(loss) + np.abs(loss) ** 2


def holds_steady(cars: Linearised, noise: float, *, endless: bool) -> tuple[bool, np.ndarray]:
    """Whether every motion dies away behind a steady leader; and where to look for peaks.

    The motions that do not are counted by the argument principle, as in Nyquist's test. One that
    neither grows nor moves is a spacing that the law leaves as it is, which does no harm.
    """
    standing = endless and looks_back(cars) and not is_connected(cars)
    if endless and looks_back(cars) and not standing:
        cars = jax.tree.map(lambda x: np.repeat(x, len(_ANGLES), axis=0), cars)

    def determinant(z: Points) -> Responses:
        # A digital car's factor repeats itself above its Nyquist frequency, so its path ends there.
        t = terms(cars, z * np.minimum(1.0, cars.nyquist[:, None] / np.abs(z)))
        if not standing:
            return _from_the_back(t)[2]
        return ((t.A + t.B + t.M) ** 2 - 4 * t.A * t.B * np.cos(_ANGLES[:, None]) ** 2) * t.scale**2

    # From the real axis round 0, and then up just to the left of the imaginary one.
    sizes, angle = frequencies(cars, min(1e3 * noise, 1e-3), 1e3, 20), np.pi / 2 + max(noise, 1e-10)
    path = np.r_[np.log(sizes[0]) + 1j * np.linspace(0, angle, 8)[:-1], np.log(sizes) + 1j * angle]
    with np.errstate(all="ignore"):
        path, turns = _turns(determinant, path)
    circles = np.round(-turns / np.pi)
    return not (circles.max() if standing else circles.sum()) > 0, np.exp(np.real(path))


def frequencies(cars: Linearised, low: float, high: float, in_a_decade: int) -> np.ndarray:
    """From `low` to `high` times the cars' own rate, and close enough to follow any delay."""
    spread = np.geomspace(low, high, round(in_a_decade * np.log10(high / low)) + 1)
    late = cars.rate * (cars.body.delay + cars.body.period + cars.radio.radio_delay).max()
    even = np.linspace(0.0, 4.0, min(round(12 * late), 4000) + 1)[1:]
    found = cars.rate * np.r_[spread, even]
    # A digital law may have motions of its own at any frequency up to Nyquist's.
    for top in np.unique(cars.nyquist[cars.digital > 0]):
        shares = (
            np.geomspace(1e-3, 1.0, 3 * in_a_decade),
            np.linspace(0, 1, 32 + 4 * cars.states)[1:],
        )
        found = np.r_[found, top * np.concatenate(shares)]
    return np.unique(np.minimum(found, cars.nyquist.max()))


def _turns(function: Callable[[Points], Responses], path: Points) -> tuple[Points, np.ndarray]:
    """The angle through which each row turns along exp(`path`), which is refined to follow it."""
    values = function(np.exp(path))
    for _ in range(_REFINEMENTS):
        quick = np.flatnonzero(
            np.any(np.abs(np.angle(values[:, 1:] / values[:, :-1])) > _LARGEST_TURN, axis=0)
        )
        if not quick.size or len(path) > _MOST_POINTS:
            break
        middle = 0.5 * (path[quick] + path[quick + 1])
        values = np.insert(values, quick + 1, function(np.exp(middle)), axis=1)
        path = np.insert(path, quick + 1, middle)
    return path, np.angle(values[:, 1:] / values[:, :-1]).sum(axis=1)
