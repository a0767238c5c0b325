"""A run as a GIF of the cars on the road or the ring."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import matplotlib
import numpy as np
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from .._core._checks import require_count
from .._core._files import atomic_path
from ..studies._run import Run
from ._style import FIELD_COLOURS, styled

if TYPE_CHECKING:
    from ..lanefree._simulate import Paths

MAX_FRAMES = 1000
_USUAL_FRAMES = 150
_MOST_CARS = 2000
_ROAD = "#DCDCDC"
_LEAST_SPEED_RANGE = 0.1

Cars = Float[np.ndarray, "frames cars"]
Move = Callable[[int], list[Artist]]
"""Puts the cars where they are in a frame, and returns what must be drawn again."""


class _Film(NamedTuple):
    captions: list[str]
    position: Cars
    speed: Cars
    shade: ScalarMappable


@styled
def animate(
    run: "Run | Paths",
    path: str | os.PathLike[str],
    *,
    frames: int | None = None,
    fps: int = 20,
    overwrite: bool = False,
) -> Path:
    """Write a GIF of the cars on the road or the ring, coloured by speed.

    On an open road the view travels with the front car. The frames are evenly spaced in time, and
    interpolated linearly between the saved times. A collision ends the film. Of more than 2,000
    cars an even selection is drawn, and the caption says so.

    Args:
        run: the result of `simulate`, for one platoon, or of `acc.lanefree.simulate`.
        path: the file to write, whose name ends in .gif. The file is written whole or not at all.
        frames: the number of frames, from 2 to 1,000. By default one for each saved time, up to
            150.
        fps: the frames for each second of playing, from 1 to 50.
        overwrite: whether to replace a file that exists.

    Returns:
        The path of the GIF.

    Raises:
        ValueError: if `run` is a batch, spans no time or comes from a failed solve, or if `path`
            does not end in .gif.

    Example:
        >>> import acc_jax as acc
        >>> law, wave = acc.LinearACC(), acc.Sinusoid(20, -2, 0.5)
        >>> run = acc.simulate(law, acc.equilibrium(law, 3, 20.0), range(21), leader=wave)
        >>> acc.plot.animate(run, "platoon.gif", frames=5).name
        'platoon.gif'
    """
    path = Path(path)
    if path.suffix.lower() != ".gif":
        raise ValueError(f"path must end in .gif, but it is {path}.")
    _require_one_run(run)
    frames = min(run.time.size, _USUAL_FRAMES) if frames is None else frames
    frames = require_count("frames", frames, 2, MAX_FRAMES)
    # A GIF counts in hundredths of a second.
    milliseconds = 10 * round(100 / require_count("fps", fps, 1, 50))
    with atomic_path(path, overwrite=overwrite) as draft:
        if not isinstance(run, Run):
            film = _film(run.time, run.x, run.speed, frames)
            figure, move = _wide_road(film, _film(run.time, run.y, run.speed, frames).position, run)
        elif run.ring:
            figure, move = _ring(film := _film_of(run, frames), float(np.nansum(run.spacing[0])))
        else:
            figure, move = _road(film := _film_of(run, frames))
        images = _images(figure, move, film.captions)
        next(images).save(draft, save_all=True, append_images=images, duration=milliseconds, loop=0)
    return path


def _require_one_run(run: Any) -> None:
    if type(run).__name__ != "Paths" and not isinstance(run, Run):
        raise ValueError(f"run must be a result of simulate, but it is {run!r:.80}.")
    if run.speed.ndim != 2:
        raise ValueError(f"run must be one run, but its speeds have the shape {run.speed.shape}.")
    if np.ptp(np.asarray(run.time)) == 0:
        raise ValueError(f"run must span some time, but it holds only t = {run.time[0]:g} s.")
    if np.isinf(run.position).any() if isinstance(run, Run) else run.status:
        raise ValueError("run must be finite, but its solve failed before the last saved time.")


def _film_of(run: Run, frames: int) -> _Film:
    saved, rows = np.asarray(run.time), slice(None)
    if (end := float(run.collision_time)) > saved[0]:  # After a collision nothing moves.
        rows = run._rows_until_contact()
        saved = np.minimum(saved, end)[rows]
    crash = end, f", vehicle {int(run.collision_vehicle)} has collided"
    return _film(saved, np.asarray(run.position)[rows], np.asarray(run.speed)[rows], frames, *crash)


def _film(
    saved: Any, position: Any, speed: Any, frames: int, crash_time: float = np.inf, crash: str = ""
) -> _Film:
    times, vehicles = np.linspace(saved[0], saved[-1], frames), speed.shape[-1]
    cars = np.linspace(0, vehicles - 1, min(vehicles, _MOST_CARS)).round().astype(int)
    position, speed = (
        np.stack([np.interp(times, saved, car) for car in np.asarray(values).T[cars]], axis=1)
        for values in (position, speed)
    )
    # Round-off in a steady platoon must not fill the colour scale.
    least, greatest = np.nanmin(speed), np.nanmax(speed)
    padding = max(0.0, _LEAST_SPEED_RANGE - (greatest - least)) / 2
    shade = ScalarMappable(Normalize(least - padding, greatest + padding), FIELD_COLOURS)

    decimals = max(0, int(np.ceil(-np.log10(times[1] - times[0]) - 1e-6)))
    selection = f", {cars.size:,} of {vehicles:,} cars shown" * (cars.size < vehicles)
    crashed = (times >= crash_time).tolist()
    captions = [
        f"t = {t:.{decimals}f} s{selection}{crash * over}"
        for t, over in zip(times, crashed, strict=True)
    ]
    return _Film(captions, position, speed, shade)


def _cars(ax: Any, film: _Film, marker: str, room: float) -> Any:
    """Markers that fit side by side into `room` points."""
    count = film.speed.shape[1]
    width = float(np.clip(0.6 * room / count, 2.0, 11.0))
    return ax.scatter(
        *np.zeros((2, count)),
        c=np.nan_to_num(film.speed[0]),
        s=width**2,
        marker=marker,
        norm=film.shade.norm,
        cmap=film.shade.cmap,
        edgecolors="black",
        linewidths=0.5 * (width > 4),
    )


def _road(film: _Film) -> tuple[Figure, Move]:
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    road, chart = figure.subplots(2, 1, sharex=True, height_ratios=(1, 5))
    place = film.position - np.fmax.reduce(film.position, axis=1, keepdims=True)
    reach, least, greatest = -np.nanmin(place), *film.shade.get_clim()
    margin = 0.08 * (greatest - least)
    road.set(facecolor=_ROAD, ylim=(-1, 1), yticks=[], ylabel="Road")
    road.grid(False)
    road.tick_params(bottom=False)
    road.spines[:].set_visible(False)
    chart.set(xlim=(-1.04 * reach, 0.04 * reach), ylim=(least - margin, greatest + margin))
    chart.set(xlabel="Position relative to the front vehicle (m)", ylabel="Speed (m/s)")
    figure.colorbar(film.shade, ax=[road, chart], label="Speed (m/s)", pad=0.02)
    cars, dots = _cars(road, film, ">", 450), _cars(chart, film, "o", 300)
    (line,) = chart.plot([], [], color="#777777", linewidth=0.8)

    def move(frame: int) -> list[Artist]:
        x, speed = place[frame], film.speed[frame]
        order = np.argsort(x)
        line.set_data(x[order], speed[order])
        cars.set(offsets=np.column_stack([x, 0 * x]), array=speed)
        dots.set(offsets=np.column_stack([x, speed]), array=speed)
        return [line, cars, dots]

    return figure, move


def _wide_road(film: _Film, across: Cars, run: "Paths") -> tuple[Figure, Move]:
    figure, edge = Figure(figsize=(8, 2.8), layout="constrained"), float(run.controller.half_width)
    along, ax = film.position - film.position.mean(axis=1, keepdims=True), figure.subplots()
    if (length := run.initial.length) is not None:
        along = (along + 0.5 * float(length)) % float(length) - 0.5 * float(length)
    ax.axhspan(-edge, edge, color=_ROAD, zorder=0)
    ax.grid(False)
    ax.set(xlim=(along.min() - 5, along.max() + 5), ylim=(-1.15 * edge, 1.15 * edge))
    ax.set(xlabel="Along the road, from the vehicles' mean (m)", ylabel="Across the road (m)")
    figure.colorbar(film.shade, ax=ax, label="Speed (m/s)", pad=0.02)
    cars = _cars(ax, film, ">", 1500)

    def move(frame: int) -> list[Artist]:
        cars.set(offsets=np.column_stack([along[frame], across[frame]]), array=film.speed[frame])
        return [cars]

    return figure, move


def _ring(film: _Film, length: float) -> tuple[Figure, Move]:
    figure = Figure(figsize=(5.4, 4.6), layout="constrained")
    ax = figure.subplots()
    ax.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")
    ax.set_axis_off()
    ax.add_patch(Circle((0, 0), 1, fill=False, edgecolor=_ROAD, linewidth=18))
    ax.text(0, 0, f"Ring of {length:,.0f} m,\ndriven anticlockwise", ha="center", va="center")
    figure.colorbar(film.shade, ax=ax, label="Speed (m/s)", shrink=0.8)
    cars = _cars(ax, film, "o", 750)
    first = ax.text(0, 0, "1", ha="center", va="center")

    def move(frame: int) -> list[Artist]:
        angle = 2 * np.pi * film.position[frame] / length
        points = np.column_stack([np.cos(angle), np.sin(angle)])
        cars.set(offsets=points, array=film.speed[frame])
        first.set_position(tuple(1.14 * points[0]))
        return [cars, first]

    return figure, move


def _images(figure: Figure, move: Move, captions: list[str]) -> Iterator[Image.Image]:
    """The axes are drawn once, and only the cars and the caption for each frame."""
    figure.set_dpi(100)
    canvas = FigureCanvasAgg(figure)
    caption = figure.suptitle(captions[-1], x=0.02, ha="left")
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for artist in (caption, *move(0)):
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    palette = _palette()
    for frame, text in enumerate(captions):
        canvas.restore_region(background)
        caption.set_text(text)
        for artist in (caption, *move(frame)):
            figure.draw_artist(artist)
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        yield image.quantize(palette=palette, dither=Image.Dither.NONE)


def _palette() -> Image.Image:
    """One for every frame, so that colours do not flicker: speeds, their rims, and greys."""
    speeds = matplotlib.colormaps[FIELD_COLOURS](np.linspace(0, 1, 144))[:, :3]
    greys = np.linspace(0, 1, 30)[:, None].repeat(3, axis=1)
    colours = np.concatenate([speeds, speeds[::4] / 2, (1 + speeds[::4]) / 2, greys])
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.round(255 * colours).astype(np.uint8).tobytes())
    return palette
