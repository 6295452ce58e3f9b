"""The figure of the method `distribution`: what was fitted, beside the p(v) that the fit gives."""

from matplotlib.axes import Axes

from lyzflow._common.errors import InputError
from lyzflow._estimates.details import transform_of
from lyzflow._estimates.records import OK, DistributionEstimate, Summary
from lyzflow._reporting import choices, words
from lyzflow._reporting.drawing import canvas
from lyzflow._reporting.drawing.canvas import Drawing
from lyzflow._reporting.drawing.guard import guarded


@guarded
def distribution(
    result: Summary, *, class_index: int | None = None, ax: Axes | None = None
) -> Drawing:
    """Draw G(r)/N(r) with the fitted model, and beside it that model's p(v_n).

    The two are the `Drawing.panels`. The points are strongly correlated.

    Parameters
    ----------
    result
        That of a run with the method `distribution`.
    class_index
        The class, counted from 0. It may be left out if there is only one.
    ax
        The axes whose room the two panels take. By default a new figure is made.

    Examples
    --------
    >>> toy = lyzflow.simulate(events=2000, flow={2: 0.1}, flow_fluctuation=0.3, seed=1)
    >>> own = lyzflow.Accumulator(lyzflow.Config(methods="distribution")).fill(toy)
    >>> lyzflow.plot.distribution(own.result())
    """
    index = choices.class_at(len(result.classes), class_index)
    methods = result.classes[index].methods.items()
    fitted = {name: each for name, each in methods if isinstance(each, DistributionEstimate)}
    estimate = fitted[choices.one_of("method distribution", None, fitted)]
    if (curves := transform_of(estimate)) is None:
        raise InputError(f"this class has no distribution: {estimate.reason}.")
    left = canvas.axes(canvas.figure(canvas.WIDE).subplots() if ax is None else ax)
    right = canvas.axes(canvas.panel_beside(left))
    drawing, v = Drawing(left, panels=(left, right)), f"v_{{{result.harmonic}}}"

    left.axhline(0, color=canvas.GREY, linewidth=0.8)
    text = estimate.model + ("" if estimate.p_fit is None else f", p = {estimate.p_fit:.2g}")
    (drawing.artists["fit"],) = left.plot(curves.fine_r, curves.fit, color=canvas.BLUE, label=text)
    drawing.artists["points"] = left.errorbar(curves.r, curves.ratio, curves.error, fmt="ko")
    left.set(xlabel="$r$", ylabel="$G(r)/N(r)$", xlim=(0, 1.03 * curves.r[-1]))
    left.legend(frameon=False, loc="upper right")
    canvas.title(left, words.short_class_name(result, index))

    (drawing.artists["density"],) = right.plot(curves.v, curves.density, color=canvas.BLUE)
    right.fill_between(curves.v, curves.density, color=canvas.BLUE, alpha=0.15, linewidth=0)
    right.set(xlabel=f"${v}$", ylabel=f"$p({v})$", xlim=(0, curves.v[-1]))
    right.set_ylim(0, 1.35 * curves.density.max())
    lines = [f"{name} {text}" for name, text in words.moments(estimate).items()]
    lines += [] if estimate.status == OK else [estimate.status]
    right.text(0.96, 0.95, "\n".join(lines), transform=right.transAxes, ha="right", va="top")
    return drawing
