"""The course of a tuning run."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from ._style import COLOURS, axes, legend, log_where_wide, styled

if TYPE_CHECKING:
    from ..tuning._tune import Tuning

SYMBOLS = {"mu": "μ (1/s)", "eps": "ε (m/s²)", "lam": "λ (m)", "kappa": "κ (1/s)"}


@styled
def search(best: "Tuning", ax: Axes | None = None) -> Axes:
    """Draw the path that each start of a tuning run took through the parameters.

    The axes are the first two tuned parameters, or the only parameter and the objective. A circle
    marks each start, a cross each step that broke a limit, and a star the result.

    Args:
        best: the result of `tune`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> law, wave = acc.LinearACC(), acc.Sinusoid(20, -2, 0.5)
        >>> bounds = {"k_gap": (0.05, 1.0), "k_speed": (0.05, 1.0)}
        >>> best = acc.tune(law, wave, 2, bounds=bounds, starts=2, steps=5, horizon=20)
        >>> acc.plot.search(best).get_xlabel()
        'k_gap'
    """
    ax = axes(ax)
    history = best.history
    scalars = [name for name in best.parameters if name in history] or ["step"]
    x, y = [*scalars, "objective"][:2]
    for start, path in history.groupby("start"):
        label = "Paths, from the circles" if start == 0 else None
        look = {"marker": "o", "markevery": [0], "markerfacecolor": "white", "linewidth": 1.0}
        ax.plot(path[x], path[y], color=COLOURS[0], label=label, **look)  # pyright: ignore[reportArgumentType]
    outside = history[history["violation"] > 0]
    if len(outside):
        ax.plot(outside[x], outside[y], "x", color=COLOURS[1], label="Breaks a limit")
    result = best.parameters | {"step": history["step"].max(), "objective": best.objective}
    ax.plot(result[x], result[y], "*", color="black", markersize=13, label="Result")
    log_where_wide(ax, history[x], history[y])
    ax.set(xlabel=SYMBOLS.get(x, x), ylabel=SYMBOLS.get(y, y))
    legend(ax)
    return ax
