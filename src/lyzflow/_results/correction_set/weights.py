"""W_R cos nΦ_EP and W_R sin nΦ_EP as formulas of Q_x and Q_y."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lyzflow._estimates.records import MARGINAL, OK
from lyzflow._observables.zeros.event_weights import Planes, WeightInputs
from lyzflow._paper import equations
from lyzflow._results.correction_set import nodes

_STATUS = {OK: 2.0, MARGINAL: 1.0}  # as in the ROOT export, where 0 is undetermined


def corrections(planes: Planes, statuses: Sequence[str]) -> Iterator[dict[str, Any]]:
    analysis, axes = planes.corrections.analysis, planes.classes.axes
    columns = [axis.name for axis in axes]
    for name, part in (("cos", np.cos), ("sin", np.sin)):
        content = [_formula(zeros, analysis.plane_multiple, part) for zeros in planes.zeros]
        yield nodes.correction(
            f"lyz_w_{name}",
            f"W_R {name} {analysis.harmonic}Phi_EP, from the calibrated Q. It is 0 in a class "
            "without a zero, and outside the classes.",
            nodes.reals(*columns, "qx", "qy"),
            nodes.binned(axes, content, outside=0.0),
        )
    pairs = zip(planes.zeros, statuses, strict=True)
    content = [_STATUS.get(status, 0.0) if zeros else 0.0 for zeros, status in pairs]
    yield nodes.correction(
        "lyz_status",
        "2 if the zero of the class is ok, and 1 if it is marginal. 0 in a class without a zero, "
        "and outside the classes: leave such events out of every mean.",
        nodes.reals(*columns),
        nodes.binned(axes, content, outside=0.0),
    )


def _formula(zeros: WeightInputs | None, multiple: int, part: Any) -> nodes.Node:
    """Write out `equations.weight_and_plane`, where Re(e^{ix}/D) is cos(x − arg D)/|D|."""
    if zeros is None:
        return 0.0
    r = np.array(zeros.r_theta)
    angles = equations.angles_of(len(r))
    d = equations.higher_harmonic(multiple) * (np.array(zeros.d_theta) @ [1, 1j])
    sizes = part(multiple * angles) / abs(d) / len(r)
    numbers = np.column_stack([sizes, r * np.cos(angles), r * np.sin(angles), np.angle(d)])
    terms = (
        f"({a!r})*cos(({kx!r})*x+({ky!r})*y-({phase!r}))" for a, kx, ky, phase in numbers.tolist()
    )
    return nodes.formula("+".join(terms), "qx", "qy")
