"""Run every method's estimate on the sums of one class."""

from collections.abc import Mapping

import numpy as np

from lyzflow._config import Config
from lyzflow._estimates import ClassResult
from lyzflow._methods import METHODS, advice
from lyzflow._methods.base import ClassSums
from lyzflow._methods.sample import Sample
from lyzflow._types import Array


def class_result(
    config: Config, index: int, tables: Mapping[str, Array], calibrated: bool
) -> ClassResult:
    axis = config._class_axis
    # An empty class or bin gives NaN, which the methods turn into a status and a reason.
    with np.errstate(all="ignore"):
        sample = Sample(config, tables)
        sums = ClassSums(config, tables, sample, sample.jackknife, calibrated)
        methods = {name: METHODS[name].estimate(sums) for name in config.methods}
        recommended, words = advice.recommend(sample, methods)
        return ClassResult(
            edges=(axis.edges[index], axis.edges[index + 1]) if axis else None,
            events=sample.events,
            tracks=sample.tracks,
            methods=methods,
            recommended=recommended,
            advice=words,
            warnings=tuple(advice.warnings(config, sample)),
            _q_lengths=sample.q_lengths(),
            _azimuths=sample.azimuths(),
        )
