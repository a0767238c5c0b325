"""One look for every figure: legible in grey and to colour-blind readers."""

import contextlib
import functools
import textwrap
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

Function = TypeVar("Function", bound=Callable[..., Any])

# The palette of Okabe and Ito. Each colour has a dash and a marker of its own, for grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
DASHES = ("-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 2)), (0, (7, 3)))
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
FIELD_COLOURS = "viridis"
PANEL = (5.2, 3.8)

_LINE_LENGTH = 64
"""How many characters of a legend fit under one panel."""
_FREE_LINES, _LINE_HEIGHT = 2, 0.17
"""A panel has room for this many lines of legend, and each further line takes so many inches."""
_GROWN: "weakref.WeakKeyDictionary[Any, dict[int, float]]" = weakref.WeakKeyDictionary()
"""For each figure that was made here, the inches that each row has gained for its legends."""

LINE_COLOURS = LinearSegmentedColormap.from_list(
    "in_line", matplotlib.colormaps[FIELD_COLOURS](np.linspace(0, 0.78, 64))
)
"""The colours of a field without their yellow end, in which a thin line cannot be seen."""
_SETTINGS: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#E3E3E3",
    "legend.fontsize": 8,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """The settings hold inside this block alone, so a user's own figures are left as they are."""
    with matplotlib.rc_context(_SETTINGS):
        yield


def styled(function: Function) -> Function:
    @functools.wraps(function)
    def draw(*args: Any, **kwargs: Any) -> Any:
        with style():
            return function(*args, **kwargs)

    return draw  # pyright: ignore[reportReturnType]


def axes_second(function: Function) -> Function:
    """Accept the axes in second place, as every figure does, though `ax` stands third."""

    @functools.wraps(function)
    def draw(*args: Any, **kwargs: Any) -> Any:
        if len(args) > 1 and isinstance(args[1], Axes):
            return function(args[0], *args[2:], ax=args[1], **kwargs)
        return function(*args, **kwargs)

    return draw  # pyright: ignore[reportReturnType]


@styled
def figure(rows: int = 1, columns: int = 1, **subplots: object) -> tuple[Figure, Any]:
    """Make a figure with a grid of panels in the package's style.

    Pass each panel as `ax` to a function of `acc.plot`. The figure opens no window: save the figure
    with `savefig`, or display it in a notebook. Each panel is 5.2 by 3.8 inches, and the figure
    grows taller if a legend needs the room.

    Args:
        rows: the number of rows of panels.
        columns: the number of columns of panels.
        **subplots: options for Matplotlib's `Figure.subplots`, such as `sharey=True`.

    Returns:
        The Matplotlib figure and its axes: one `Axes` for a single panel, or else an array of
        `Axes`.

    Example:
        >>> import acc_jax as acc
        >>> figure, (left, right) = acc.plot.figure(1, 2)
        >>> cubic = {"Cubic": acc.CubicPotential(L=5.0, lam=20.0)}
        >>> acc.plot.potentials(cubic, left) is left
        True
    """
    made = Figure(figsize=(PANEL[0] * columns, PANEL[1] * rows), layout="constrained")
    _GROWN[made] = {}
    options: dict[str, Any] = subplots
    return made, made.subplots(rows, columns, **options)


@styled
def axes(ax: Axes | None) -> Axes:
    """The given axes, or new ones that pyplot will show."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    made, ax = plt.subplots(figsize=PANEL, layout="constrained")
    _GROWN[made] = {}
    return ax


@styled
def save(made: Figure, path: Any, kind: str | None = None) -> None:
    made.savefig(path, dpi=150, format=kind)


@styled
def footnote(made: Any, text: str) -> None:
    """A line under the whole figure."""
    if text:
        lines = textwrap.fill(literal(text), int(15 * made.figure.get_figwidth()))
        made.supxlabel(lines, x=0.01, ha="left", fontsize=8)


def legend(ax: Axes, *, drop: float = 0.0, **options: Any) -> None:
    """Under the axes, where it hides no data. A long label is wrapped, and never cut.

    `drop` lowers the legend by so many inches, under an axis label of several lines.
    """
    handles, labels = ax.get_legend_handles_labels()
    if labels:
        columns = max(1, min(len(labels), _LINE_LENGTH // (6 + max(map(len, labels)))))
        labels = [wrapped(x, _LINE_LENGTH) for x in labels]
        under = ax.transAxes + ScaledTranslation(0, -0.42 - drop, ax.figure.dpi_scale_trans)
        place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
        ax.legend(handles, labels, ncols=columns, **place, **options)
        lines = -(-sum(1 + x.count("\n") for x in labels) // columns)
        make_room(ax, _LINE_HEIGHT * (lines - _FREE_LINES))


def make_room(ax: Axes, inches: float) -> None:
    """Make the row of these axes taller. A user's own figure keeps its size."""
    made: Any = ax.figure
    if made in _GROWN and (place := ax.get_subplotspec()):
        row = place.get_topmost_subplotspec().rowspan.stop
        if (more := inches - _GROWN[made].get(row, 0.0)) > 0:
            _GROWN[made][row] = inches
            made.set_figheight(made.get_figheight() + more)


def wrapped(text: str, width: int) -> str:
    """In lines of at most `width` characters, with no break between a $ and its escape."""
    if len(text) <= width:
        return text
    return textwrap.fill(text.replace(r"\$", "\0"), width).replace("\0", r"\$")


def note(ax: Axes, text: str) -> None:
    """Say in a panel why it has nothing to show."""
    look: Any = {"ha": "center", "va": "center", "color": "#555555", "backgroundcolor": "white"}
    ax.text(0.5, 0.5, wrapped(text, 40), transform=ax.transAxes, **look)


def mark_collision(ax: Axes, x: Any, y: Any, colour: str = COLOURS[1]) -> None:
    ax.plot(x, y, "X", color=colour, ms=9, clip_on=False, zorder=4, in_layout=False)


def widened(low: float, high: float, least: float = 0.01) -> tuple[float, float]:
    """A range at least `least` wide, so that round-off does not fill a scale."""
    padding = max(0.0, least - (high - low)) / 2
    return low - padding, high + padding


def hide_round_off(ax: Axes, values: Any) -> None:
    finite = np.asarray(values)[np.isfinite(values)]
    if finite.size and np.ptp(finite) < 1e-6 and np.ptp(ax.get_ylim()) < 0.01:
        ax.set_ylim(widened(finite.min(), finite.max(), 1.0))


def from_zero(ax: Axes, values: Any) -> None:
    """A linear scale that holds 0, with room for the highest and the lowest marker."""
    finite = np.asarray(values)[np.isfinite(values)]
    low, high = finite.min(initial=0.0), finite.max(initial=0.0)
    room = 0.06 * (high - low) or 1.0
    ax.set_ylim(low - room / 2 * (finite.min(initial=np.inf) < room / 2), high + room)


@styled
def entitle(made: Figure, title: str) -> None:
    if made.legends:  # A legend above the axes would lie on a title of its own.
        made.legends[0].set_title(literal(title), FontProperties(size=11))
        return
    made.suptitle(textwrap.fill(literal(title), int(11 * made.get_figwidth())), fontsize=11)


def series(index: int, *, marker: bool = False) -> dict[str, Any]:
    """How to draw the line of this number."""
    index %= len(COLOURS)
    look = {"color": COLOURS[index], "linestyle": DASHES[index]}
    return look | {"marker": MARKERS[index]} if marker else look


def literal(text: object) -> str:
    """A label from a user's file, which matplotlib must not read as mathematics."""
    text = "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")
    return " " * text.startswith("_") + text  # A legend leaves out what starts with "_".


def log_where_wide(ax: Axes, x: Any, y: Any) -> None:
    """A log scale for each axis whose values are positive and span more than a decade."""
    for values, set_scale in ((x, ax.set_xscale), (y, ax.set_yscale)):
        if values.min() > 0 and values.max() > 10 * values.min():
            set_scale("log")


def stop_at_zero(ax: Axes, x: Any, y: Any) -> None:
    """A map's cell is centred on its value, which would show a lag of 0 as partly negative."""
    if np.min(x) >= 0 > ax.get_xlim()[0]:
        ax.set_xlim(left=0)
    if np.min(y) >= 0 > ax.get_ylim()[0]:
        ax.set_ylim(bottom=0)


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def vehicle_axis(ax: Axes, first: int, last: int) -> None:
    """All vehicles, with values or without, so that panels side by side agree."""
    room = max(0.5, 0.03 * (last - first))
    ax.set(xlabel="Vehicle", xlim=(first - room, last + room))
    whole_ticks(ax.xaxis)


def vehicle_lines(ax: Axes, x: Any, columns: Any, vehicles: Any) -> None:
    """A line for each vehicle, from dark at the front to light at the back, with a key."""
    vehicles, columns = np.asarray(vehicles), np.asarray(columns)
    shade = ScalarMappable(Normalize(min(1, vehicles.min()), vehicles.max()), LINE_COLOURS)
    few = len(vehicles) <= len(DASHES)
    for at in np.unique(np.linspace(0, len(vehicles) - 1, 200).round().astype(int)):
        number = vehicles[at]
        look: Any = {"linestyle": DASHES[(number - 1) % len(DASHES)]} if few else {"linewidth": 0.9}
        colour = shade.to_rgba(number)
        if number == 1 and not few:  # Or the many lines behind the front car would bury it.
            look = {"linewidth": 1.8, "zorder": 2.1}
        label = str(number) if few else None
        ax.plot(x, columns[:, at], color=colour, label=label, **look)
    if few:
        vehicle_key(ax)
    else:
        ax.figure.colorbar(shade, ax=ax, label="Vehicle", ticks=MaxNLocator(integer=True))


def vehicle_key(ax: Axes) -> None:
    ax.legend(title="Vehicle", loc="center left", bbox_to_anchor=(1, 0.5), title_fontsize=8)
