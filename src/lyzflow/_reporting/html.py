"""Results and states as HTML. All text passes through `_tag`, which escapes it."""

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import version

from lyzflow import __version__
from lyzflow._estimates.records import ClassResult, Summary
from lyzflow._plan import Analysis
from lyzflow._reading.provenance import Provenance
from lyzflow._reporting import choices, table, words
from lyzflow._settings.config import Config

# Captions and PNGs, by harmonic and class.
Pictures = Mapping[tuple[int, int | None], Sequence[tuple[str, bytes]]]

_LIBRARIES = ("uproot", "awkward", "numpy", "scipy", "numba", "boost-histogram")
_FILES_SHOWN = 200
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem;
  color: #1a1a1a; background: #fff }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.5rem }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; text-align: left; border-bottom: 1px solid #e4e4e4;
  vertical-align: top }
td:not(:last-child) { white-space: nowrap }
.scroll { overflow-x: auto }
.found, .doubt, .warning { padding: .5rem 1rem; border-left: 4px solid #0072b2;
  background: #eef6fb }
.doubt, .warning { border-color: #d55e00; background: #fdf3ec }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr));
  gap: 1rem }
figure { margin: 0 } img { width: 100% } figcaption { font-size: .85rem; color: #444 }
"""


def _tag(name: str, text: str, kind: str = "") -> str:
    return f"<{name}{f' class={kind!r}' if kind else ''}>{escape(text)}</{name}>"


def _grid(grid: Sequence[Sequence[str]]) -> str:
    head = "".join(_tag("th", cell) for cell in grid[0])
    body = "".join(f"<tr>{''.join(_tag('td', cell) for cell in row)}</tr>" for row in grid[1:])
    return f"<div class='scroll'><table><thead><tr>{head}</tr></thead>{body}</table></div>"


def _tables(analysis: Analysis, entry: ClassResult) -> Iterable[str]:
    yield _grid(table.integrated(analysis, entry))
    if grid := table.correlators(entry):
        yield _grid(grid)
    if grid := table.shifts(entry):
        yield _grid(grid) + _tag("small", table.legend(grid))
    for name in choices.measurements(entry) if entry.events else ():
        grid = table.differential(entry, name)
        yield _tag("p", f"In the bins {name}:") + _grid(grid) + _tag("small", table.legend(grid))
        yield from (_tag("p", note, "doubt") for note in table.fit_notes(entry, name))


def _warnings(summary: Summary) -> Iterable[str]:
    yield from (_tag("p", f"Warning: {text}", "warning") for text in summary.warnings)
    yield from [_tag("p", table.ERRORS)] if table.has_systematics(summary) else []


def _cut_flow(flow: Mapping[str, object]) -> str:
    steps = [[section, step, f"{count:,}"] for section, step, count in words.cut_flow(flow)]
    return _grid([["of", "step", "count"], *steps])


def _settings(settings: Mapping[str, object]) -> list[list[str]]:
    return [
        [key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]
        for key, value in settings.items()
    ]


def _for_notebook(parts: Iterable[str]) -> str:
    """The classes keep a notebook from reading a name with dollars in it as mathematics."""
    return f"<div class='tex2jax_ignore mathjax_ignore'>{''.join(parts)}</div>"


def result(summary: Summary) -> str:
    parts = list(_warnings(summary))
    for each in (shown := choices.harmonics(summary)):
        parts += [_tag("h3", words.analysis_name(each))] if len(shown) > 1 or each.variation else []
        for entry in each.classes:
            parts += [_tag("h4", table.heading(each._analysis, entry)), _tag("p", entry.advice)]
            parts += _tables(each._analysis, entry)
    return _for_notebook(
        [*parts, f"<details><summary>Cut flow</summary>{_cut_flow(summary.cut_flow)}</details>"]
    )


def state(config: Config, source: Provenance, size: int) -> str:
    flow = source.nominal.nested_cut_flow()
    grid = [
        ["lyzflow state", ""],
        ["events", f"{flow['events']['used']:,}"],
        ["reference tracks", f"{flow['tracks']['reference']:,}"],
        ["files", f"{len(source.paths):,}"],
        ["memory", f"{size / 1e6:.1f} MB"],
        *_settings({"methods": ", ".join(config.methods)} | words.changed_settings(config)),
    ]
    return _for_notebook([_grid(grid)])


def _figures(pictures: Sequence[tuple[str, bytes]]) -> str:
    figures = (
        f"<figure><img alt='{escape(caption)}' src='data:image/png;base64,"
        f"{base64.b64encode(png).decode()}'>{_tag('figcaption', caption)}</figure>"
        for caption, png in pictures
    )
    return f"<div class='figures'>{''.join(figures)}</div>"


def _of_an_analysis(summary: Summary, pictures: Pictures) -> Iterable[str]:
    analysis = summary._analysis
    for entry in summary.classes:
        sure = entry.recommended not in (None, "qc2", "sp", "ep")  # these may be all nonflow
        verdict = f"{words.class_name(analysis, entry)}: {words.verdict(analysis, entry)}"
        yield _tag("p", verdict, "found" if sure else "doubt")
    yield _figures(pictures.get((summary.harmonic, None), ()))
    for k, entry in enumerate(summary.classes):
        yield _tag("h2", table.heading(analysis, entry))
        yield _figures(pictures.get((summary.harmonic, k), ()))
        yield from _tables(analysis, entry)


def page(summary: Summary, pictures: Pictures) -> str:
    """Return a whole page, which needs no other file and no network."""
    config, source, shown = summary.config, summary._provenance, choices.harmonics(summary)
    title = f"lyzflow: {', '.join(map(words.analysis_name, shown))}"
    parts = [_tag("h1", title), *_warnings(summary)]
    for each in shown:
        parts += [_tag("h1", words.analysis_name(each))] if len(shown) > 1 else []
        parts += _of_an_analysis(each, pictures)
    parts += [_tag("h2", "Cut flow"), _cut_flow(summary.cut_flow), _tag("h2", "Settings")]
    given = {key: value for key, value in config.to_dict().items() if value not in (None, {})}
    meanings = [["column", text] for text in words.definitions(summary)]
    parts += [_grid([["setting", "value"], *_settings(given), *meanings])]
    if files := source.files():
        entries = [sum(b - a for ranges in f["entries"].values() for a, b in ranges) for f in files]
        listed = [
            [f"{n:,}", f["path"]] for f, n in zip(files[:_FILES_SHOWN], entries, strict=False)
        ]
        more = [["", f"and {len(files) - len(listed):,} more"]] if len(files) > len(listed) else []
        parts += [_tag("h2", "Files"), _grid([["entries", "file"], *listed, *more])]
    versions = [["lyzflow, for the sums", ", ".join(sorted(source.versions))]]
    versions += [["lyzflow, for this report", __version__], *([n, version(n)] for n in _LIBRARIES)]
    parts += [_tag("h2", "Versions"), _grid([["package", "version"], *versions])]
    return (
        "<!doctype html>\n<html lang='en'><head><meta charset='utf-8'>"
        "<meta name='viewport' content='width=device-width, initial-scale=1'>"
        f"{_tag('title', title)}<style>{_STYLE}</style></head><body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )
