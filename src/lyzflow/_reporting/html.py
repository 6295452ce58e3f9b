"""Results and states as HTML. All text passes through `_tag`, which escapes it."""

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import version
from typing import NamedTuple

from lyzflow import __version__
from lyzflow._estimates.details import analysis_of, provenance_of
from lyzflow._estimates.records import OK, Estimate, Summary
from lyzflow._reading.provenance import Provenance
from lyzflow._reporting import choices, notices, overview, series, table, words
from lyzflow._reporting.quality import Quality, calibration_of, findings, notes_of
from lyzflow._reporting.recommendation import recommendation
from lyzflow._reporting.series import Measured
from lyzflow._settings.config import Config
from lyzflow._settings.map_sources import abbreviated


class Picture(NamedTuple):
    caption: str
    png: bytes
    pixels: tuple[int, int]


# By harmonic and class. None stands for all of them.
Pictures = Mapping[tuple[int | None, int | None], Sequence[Picture]]

_LIBRARIES = ("uproot", "awkward", "numpy", "scipy", "numba", "boost-histogram")
_FILES_SHOWN, _WARNINGS_SHOWN = 200, 4
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem;
  color: #1a1a1a; background: #fff }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.5rem }
details { margin: .3rem 0 } details > :not(summary) { margin-left: 1.2rem }
summary { cursor: pointer; padding: .15rem 0 } summary:hover { color: #0072b2 }
td a { color: inherit; text-decoration: none } td a:hover { text-decoration: underline }
td.unsure { color: #6b6b6b }
[id] { scroll-margin-top: 3rem } small { white-space: pre-wrap }
tr.first td { border-top: 2px solid #999 } .overview td { white-space: nowrap }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; text-align: left; border-bottom: 1px solid #e4e4e4;
  vertical-align: top }
td:not(:last-child) { white-space: nowrap }
.scroll { overflow-x: auto }
.found, .doubt, .warning { margin: .5rem 0; padding: .4rem 1rem; border-left: 4px solid #0072b2;
  background: #eef6fb }
.doubt, .warning { border-color: #d55e00; background: #fdf3ec }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr));
  gap: 1rem; margin-top: 1rem }
figure { margin: 0 } figure.wide { grid-column: 1 / -1 } img { max-width: 100%; height: auto }
figcaption { font-size: .85rem; color: #444 }
"""


def _tag(name: str, text: str, kind: str = "") -> str:
    return f"<{name}{f' class={kind!r}' if kind else ''}>{escape(text)}</{name}>"


def _grid(grid: Sequence[Sequence[str]]) -> str:
    head = "".join(_tag("th", cell) for cell in grid[0])
    body = "".join(f"<tr>{''.join(_tag('td', cell) for cell in row)}</tr>" for row in grid[1:])
    return f"<div class='scroll'><table><thead><tr>{head}</tr></thead>{body}</table></div>"


def _folded(title: str, parts: Iterable[str], is_open: bool = False, anchor: str = "") -> str:
    """A browser opens it when a link leads to the anchor."""
    inside = f"<div{f' id={anchor!r}' if anchor else ''}>{''.join(parts)}</div>"
    return f"<details{' open' * is_open}>{_tag('summary', title)}{inside}</details>"


def _anchor(summary: Summary, index: int) -> str:
    return f"v{summary.harmonic}-class{index}"


def _overview(shown: Sequence[Summary], linked: bool) -> Iterable[str]:
    def cell(line: overview.Line, estimate: Estimate) -> str:
        kind = "unsure" if estimate.status != OK else ""
        text = escape(overview.cell(estimate, short))
        text = f"<a href='#{_anchor(line.summary, line.place)}'>{text}</a>" if linked else text
        return f"<td class='{kind}' title='{escape(estimate.reason or OK)}'>{text}</td>"

    advised, rows = {each.harmonic: recommendation(each) for each in shown}, []
    short = overview.is_too_wide(shown)
    for line in overview.lines(shown):
        cells = [cell(line, e) if e else _tag("td", "") for e in line.methods.values()]
        start = "".join(_tag("td", text) for text in line.start)
        rows.append(f"<tr class='{'' if line.place else 'first'}'>{start}{''.join(cells)}</tr>")
    head = "".join(_tag("th", text) for text in overview.heading(shown))
    yield f"<div class='scroll overview'><table><thead><tr>{head}</tr></thead>"
    yield f"{''.join(rows)}</table></div>"
    yield from map(_grid, others := overview.of_the_others(shown[0]))
    rows_of_all = [row for grid in (overview.grid(shown, short), *others) for row in grid[1:]]
    notes = [table.legend([[], *rows_of_all]), overview.BRACKETS * (short or bool(others))]
    notes += [table.ERRORS * table.has_systematics(shown[0])]
    notes += ["A click on a value leads to its reasons and bins." * linked]
    yield _tag("small", " \u2003".join(filter(None, notes)))
    for n, own in advised.items():
        yield _tag("p", f"v{n}: {own.advice}", "found" if own.is_free_of_nonflow else "doubt")


def _warnings(texts: Sequence[str]) -> Iterable[str]:
    parts = [_tag("p", f"Warning: {text}", "warning") for text in texts]
    shown = _WARNINGS_SHOWN - 1 if len(parts) > _WARNINGS_SHOWN else len(parts)
    yield from parts[:shown]
    yield from [_folded(f"{len(rest)} more warnings", rest)] if (rest := parts[shown:]) else []


def _of_a_class(
    summary: Summary, estimates: Sequence[Measured], index: int, figures: str, alone: bool
) -> Iterable[str]:
    analysis, entry = analysis_of(summary), summary.classes[index]
    yield _grid(table.integrated(analysis, entry))
    yield _tag("p", entry.advice)
    yield figures
    yield from map(_grid, table.observables(estimates, index))
    if grid := table.shifts(entry):
        yield _folded("Shifts by the variations", _with_legend(grid), alone)
    for k, name in enumerate(table.printed_bins(estimates) if entry.events else ()):
        notes = (_tag("p", note, "doubt") for note in table.fit_notes(estimates, index, name))
        parts = *_with_legend(table.differential(estimates, index, name)), *notes
        yield _folded(f"In the bins {name}", parts, alone and not k)


def _with_legend(grid: table.Grid) -> tuple[str, str]:
    return _grid(grid), _tag("small", table.legend(grid))


def _details(summary: Summary, pictures: Pictures, linked: bool) -> Iterable[str]:
    shown = choices.harmonics(summary)
    for each in shown:
        estimates, alone = series.measured(each), len(shown) == len(each.classes) == 1
        estimates_in_tables = [*series.measured(each, "methods"), *overview.others(each)]
        parts = (
            []
            if alone
            else [_tag("div", text) for text in overview.doubts(each, estimates_in_tables)]
        )
        if own := pictures.get((each.harmonic, None)):
            parts.append(_folded("Figures of all classes", [_figures(own)], alone))
        for k, entry in enumerate(each.classes):
            figures = _figures(pictures.get((each.harmonic, k), ()))
            inside = _of_a_class(each, estimates, k, figures, alone)
            anchor = _anchor(each, k) * linked
            parts.append(_folded(table.heading(entry), inside, alone, anchor))
        yield from [_folded(words.analysis_name(each), parts)] if len(shown) > 1 else parts
    varied = [each for each in summary.analyses if each.variation != summary.variation]
    for name in dict.fromkeys(each.variation for each in varied):
        own_analyses = [each for each in varied if each.variation == name]
        source = own_analyses[0].source
        title = f'variation "{name}"' + (f', of the source "{source}"' if source else "")
        yield _folded(title, _overview(own_analyses, linked=False))
    yield _folded("Cut flow", [_cut_flow(summary.cut_flow)])


def _cut_flow(flow: Mapping[str, object]) -> str:
    steps = [[section, step, f"{count:,}"] for section, step, count in words.cut_flow(flow)]
    return _grid([["of", "step", "count"], *steps])


def _settings(settings: Mapping[str, object]) -> list[list[str]]:
    return [
        [key, abbreviated(x if isinstance(x, str) else json.dumps(x, ensure_ascii=False))]
        for key, x in settings.items()
    ]


def _for_notebook(parts: Iterable[str]) -> str:
    """The classes keep a notebook from reading a name with dollars in it as mathematics."""
    return f"<div class='tex2jax_ignore mathjax_ignore'>{''.join(parts)}</div>"


def result(summary: Summary) -> str:
    title = [_tag("h4", words.analysis_name(summary))] if summary.variation else []
    opening = *_overview(choices.harmonics(summary), False), *_warnings(notices.gathered(summary))
    return _for_notebook([*title, *opening, *_details(summary, {}, linked=False)])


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


def _figures(pictures: Sequence[Picture]) -> str:
    def figure(caption: str, png: bytes, pixels: tuple[int, int]) -> str:
        source, (width, height) = f"data:image/png;base64,{base64.b64encode(png).decode()}", pixels
        image = f"<img alt='{escape(caption)}' width={width} height={height} src='{source}'>"
        kind = "wide" if width > 1.4 * height or width > 800 else ""
        return f"<figure class='{kind}'>{image}{_tag('figcaption', caption)}</figure>"

    figures = "".join(figure(*picture) for picture in pictures)
    return figures and f"<div class='figures'>{figures}</div>"


def of_the_quality(quality: Quality, pictures: Sequence[Picture]) -> list[str]:
    """Return the section on the input and the calibration."""
    parts = [_tag("h2", "Input and calibration")]
    parts += [_tag("p", text, "doubt") for text in findings(quality)]
    parts += [_tag("p", text) for text in notes_of(quality)]
    if topics := calibration_of(quality):
        parts += [_grid([["calibration", "of the nominal settings"], *topics])]
    return [*parts, _folded("Figures", [_figures(pictures)])] if pictures else parts


def page_of_a_calibration(config: Config, quality: Quality, pictures: Sequence[Picture]) -> str:
    parts = [_grid([["calibration", "of the nominal settings"], *calibration_of(quality)])]
    settings = _grid([["setting", "value"], *_settings(words.changed_settings(config))])
    return _document("calibration", [*parts, _figures(pictures), _folded("Settings", [settings])])


def page(summary: Summary, pictures: Pictures, left_out: int, quality: Sequence[str]) -> str:
    """Return a whole page, which needs no other file and no network. `left_out` counts figures."""
    config, source, shown = summary.config, provenance_of(summary), choices.harmonics(summary)
    parts = [*_overview(shown, linked=True), *_warnings(notices.gathered(summary))]
    parts += [_figures(pictures.get((None, None), ())), _tag("h2", "Details")]
    if left_out:
        text = f"--plots writes {left_out:,} further figures. A report of one class, chosen with "
        parts += [_tag("p", f"{text}--classes, shows more of them.")]
    parts += _details(summary, pictures, linked=True)
    parts += [*quality, _tag("h2", "Origin")]
    given = {key: value for key, value in config.to_dict().items() if value not in (None, {})}
    meanings = [["column", text] for text in words.definitions(summary)]
    parts += [_folded("Settings", [_grid([["setting", "value"], *_settings(given), *meanings])])]
    if files := source.files():
        entries = [sum(b - a for ranges in f["entries"].values() for a, b in ranges) for f in files]
        listed = [
            [f"{n:,}", f["path"]] for f, n in zip(files[:_FILES_SHOWN], entries, strict=False)
        ]
        more = [["", f"and {len(files) - len(listed):,} more"]] if len(files) > len(listed) else []
        parts += [_folded("Files", [_grid([["entries", "file"], *listed, *more])])]
    versions = [["lyzflow, for the sums", ", ".join(sorted(source.versions))]]
    versions += [["lyzflow, for this report", __version__], *([n, version(n)] for n in _LIBRARIES)]
    parts += [_folded("Versions", [_grid([["package", "version"], *versions])])]
    return _document(", ".join(map(words.analysis_name, shown)), parts)


def _document(subject: str, parts: Sequence[str]) -> str:
    title = f"lyzflow: {subject}"
    return (
        "<!doctype html>\n<html lang='en'><head><meta charset='utf-8'>"
        "<meta name='viewport' content='width=device-width, initial-scale=1'>"
        f"{_tag('title', title)}<style>{_STYLE}</style></head><body>\n"
        + "\n".join([_tag("h1", title), *parts])
        + "\n</body></html>\n"
    )
