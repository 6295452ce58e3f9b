"""The one legend of a grid."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes


def share(panels: Sequence[Axes], first: Sequence[str], title: str) -> None:
    """Put it above the panels, in place of an earlier one. The labels in `first` lead."""
    handles = dict[str, Any]()
    for ax in panels:
        handles |= dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    figure: Any = panels[0].figure
    for earlier in [legend for legend in figure.legends if legend.get_gid() == "grid"]:
        earlier.remove()
    if handles:
        labels = [text for text in dict.fromkeys([*first, *handles]) if text in handles]
        place = "outside upper center" if figure.get_constrained_layout() else "upper center"
        options = {"ncols": min(len(labels), 5), "frameon": False, "fontsize": "large"}
        options |= {"handletextpad": 0.1, "columnspacing": 1}
        legend = figure.legend(map(handles.get, labels), labels, loc=place, title=title, **options)
        legend.set_gid("grid")
