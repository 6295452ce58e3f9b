"""Check every export's destination before a run, and write them all after it."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

from lyzflow._common.errors import InputError, import_extra
from lyzflow._common.output import Destination, check_folder
from lyzflow._common.paths import Pathlike
from lyzflow._plan import Plan
from lyzflow._reading import kinds
from lyzflow._reporting import words
from lyzflow._reporting.quality import Quality, findings
from lyzflow._settings.config import Config

if TYPE_CHECKING:
    from lyzflow._results.result import Result

KINDS = {
    "csv": kinds.TABLE,
    "root": kinds.EXPORT,
    "html": kinds.PAGE,
    "plots": kinds.FIGURE,
    "qa": kinds.FIGURE,
    "hepdata": kinds.SUBMISSION,
    "correctionlib": kinds.CORRECTIONS,
}
_FOLDERS = ("plots", "qa", "hepdata")
OF_A_CALIBRATION = ("html", "qa")  # which it has without any result
_MOST_RUNS_NAMED = 5


@dataclass(frozen=True)
class Exports:
    """The exports that were asked for, by the names in `KINDS`."""

    paths: Mapping[str, Pathlike]
    force: bool
    inputs: Sequence[Pathlike | None]
    few_plots: bool = False  # only those that the report opens with

    def files(self, config: Config) -> Iterator[Destination]:
        """Yield each file, and those in a folder that a result of these settings can replace."""
        for name, path in self.paths.items():
            if name not in _FOLDERS:
                yield self._destination(name, path)
            elif (folder := check_folder(path)).is_dir():
                pattern, files = _pattern(name, config), list(folder.iterdir())
                if name == "plots":
                    files += check_folder(folder / kinds.DIAGNOSTICS).glob("*")
                taken = (file for file in files if re.fullmatch(pattern, file.name))
                yield from (self._destination(name, file) for file in taken)
        if "hepdata" in self.paths:
            import_extra("hepdata_lib", "hepdata")
        if "correctionlib" in self.paths:
            from lyzflow._results.correction_set.writing import check_settings

            check_settings(config)

    def write(self, result: "Result") -> Iterator[str]:
        """Write all that can be written, and then raise the first error. Yield any warning."""
        errors, quality = [], cache(lambda: result.quality)
        for name, path in self.paths.items():
            try:
                destination = self._destination(name, path)
                yield from _write(name, result, quality, destination, self.few_plots)
            except InputError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def write_calibration(self, config: Config, quality: Quality) -> None:
        """Write those that are `OF_A_CALIBRATION`."""
        from lyzflow._reporting.drawing import standard

        for name, path in self.paths.items():
            if name == "qa":
                standard.write_quality(quality, self._destination(name, path))
            elif name == "html":
                standard.write_calibration(config, quality, self._destination(name, path))

    def _destination(self, name: str, path: Pathlike) -> Destination:
        return Destination(path, KINDS[name], self.force, self.inputs)


def _pattern(name: str, config: Config) -> str:
    if name == "hepdata":
        tables = r"integrated|correlators|observables|correlations|derived|class\d+_.*"
        return rf"submission\.tar\.gz|(submission|(v\d+_)?({tables}))\.yaml"
    if name == "qa":
        figures = r"tracks|acceptance|events|centrality|monitor|runs|resolution|calibration_\w+"
        return rf"({figures}|\w+_(channels|q\d+))(_\d+)*\.(png|pdf)"
    names = [
        "flow_by_class",
        "chi_by_class",
        "generating_function",
        "(q|flow)_distribution",
        "acceptance",
        "cumulant_by_class",
    ]
    measurements = [m for analysis in Plan(config).analyses for m in analysis.measurements]
    names += {words.file_name(f"v{m.harmonic}_{m.name}", set()) for m in measurements}
    names += [
        r"(correlator|observable|correlation|derived|fit|grid)_\w*",
        "harmonics_(by_class|grid)",
        r"v\d+_\w*_(signal|in_plane|out_of_plane)(_flow)?",
    ]
    return rf"(v\d+_)?(class\d+_)?({'|'.join(names)})(_\d+)*\.(png|pdf)"


def _write(
    name: str,
    result: "Result",
    quality: Callable[[], Quality],
    destination: Destination,
    few_plots: bool,
) -> list[str]:
    """Return any warnings. Each writer is imported only now, since some take a second for that."""
    if name == "csv":
        from lyzflow._reporting.rows import write_csv

        write_csv(result, destination)
    elif name == "root":
        from lyzflow._reporting.root_export import write_root

        write_root(result, destination)
    elif name == "hepdata":
        from lyzflow._reporting.hepdata import write_hepdata

        if not write_hepdata(result, destination):
            return ["every value is undetermined, so nothing was written for HEPData."]
    elif name == "correctionlib":
        from lyzflow._results.correction_set.writing import write

        return write(result, result._corrections, destination)
    else:
        from lyzflow._reporting.drawing import standard

        if name == "html":
            standard.write_report(result, quality(), destination)
        elif name == "qa":
            standard.write_quality(quality(), destination)
            found = " ".join(findings(quality(), _MOST_RUNS_NAMED))
            return [found] if found else []
        else:
            standard.write_plots(result, destination, few_plots)
    return []
