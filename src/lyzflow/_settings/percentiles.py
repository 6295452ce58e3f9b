"""The columns that select the shape of an event: `reduced_q`, and the setting `percentiles`.

They are known only once the events are selected and calibrated. So they are called *late*, and
can do nothing but divide or cut those events further.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from lyzflow._common.errors import InputError
from lyzflow._expression import Node, parse
from lyzflow._expression.tree import LOOK_UP, NAME, NUMBER
from lyzflow._plugins.events import HIGHEST, REFERENCE
from lyzflow._settings.subevents import named_one, subevents_of
from lyzflow._settings.values import CENTRALITY, MULTIPLICITY, REDUCED_Q

Settings = Mapping[str, Any]
OF, WITHIN = "of", "within"  # the keys of a percentile


def reached(settings: Settings, texts: Iterable[str | None]) -> list[Node]:
    """Return the parts of some expressions, and of the definitions and percentiles in them."""
    nodes, seen = list[Node](), set[str]()
    waiting = list(filter(None, texts))
    while waiting:
        whole = parse(waiting.pop())
        nodes += whole.walk()
        for name in set(whole.names) - seen:
            seen.add(name)
            waiting += filter(None, [settings["define"].get(name)])
            waiting += filter(None, [settings["percentiles"].get(name, {}).get(OF)])
    return nodes


def is_late(settings: Settings, text: str | None) -> bool:
    return any(
        is_reduced_q(settings, node) or (node.op == NAME and node.value in settings["percentiles"])
        for node in reached(settings, [text])
    )


def is_reduced_q(settings: Settings, node: Node) -> bool:
    return node.op == LOOK_UP and node.value == REDUCED_Q and REDUCED_Q not in settings["maps"]


def reduced_qs(settings: Settings, texts: Iterable[str | None]) -> dict[str, tuple[str, int]]:
    """Return the subevent and the harmonic of each that some expressions use, by its column."""
    calls = (node for node in reached(settings, texts) if is_reduced_q(settings, node))
    return dict(sorted((node.canonical, _arguments(node)) for node in calls))


def _arguments(call: Node) -> tuple[str, int]:
    if [arg.op for arg in call.args] == [NAME, NUMBER]:
        subevent, harmonic = (arg.value for arg in call.args)
        if harmonic in range(1, HIGHEST + 1):
            return str(subevent), int(str(call.args[1].canonical))
    raise InputError(f'write "{call.canonical}" with a subevent and a harmonic: reduced_q(v0c, 2).')


def selecting_subevents(settings: Settings) -> list[str]:
    """Return those by whose azimuths the classes or the event cut choose among the events."""
    texts = [settings["event_cut"]]
    for name, edges in settings["classes"].items():
        takes_all = name in settings["percentiles"] and len(edges) == 2
        if not (takes_all and edges[0] <= 0 and edges[1] >= 100):
            texts.append(name)
    names = {subevent for subevent, _ in reduced_qs(settings, texts).values()}
    if _has_a_q_by_hand(settings, texts):
        names.add(REFERENCE)
    return sorted(names)


def _has_a_q_by_hand(settings: Settings, texts: Iterable[str | None]) -> bool:
    """Whether they take a sine or cosine of the tracks' azimuths, by any of their names."""
    waves = [node.canonical for node in reached(settings, texts) if node.op in ("sin", "cos")]
    of_phi = {"phi", *(node.value for node in reached(settings, ["phi"]) if node.op == NAME)}
    prefix = re.escape(str(settings["collection"] or "").lower())
    return any(
        node.value in of_phi or re.fullmatch(f"{prefix}[._/]?f?phi", str(node.value).lower())
        for node in reached(settings, waves)
        if node.op == NAME
    )


def check_percentiles(settings: Settings, early_texts: Iterable[str]) -> None:
    """`early_texts` are the expressions that select, weight and calibrate the particles."""
    percentiles = settings["percentiles"]
    for name, table in percentiles.items():
        if name in (CENTRALITY, MULTIPLICITY, *settings["define"]) or not name.isidentifier():
            raise InputError(f'"{name}" cannot be the name of a percentile. Choose another.')
        used = {node.value for node in reached(settings, [table[OF]]) if node.op == NAME}
        if used & percentiles.keys() or any(is_late(settings, x) for x in table[WITHIN]):
            raise InputError(
                f'percentile "{name}": it cannot be of another percentile, nor within one or '
                "within a reduced_q."
            )
    for text in (text for text in early_texts if is_late(settings, text)):
        raise InputError(
            f'"{text[:100]}" uses a percentile or reduced_q, which are made from the selected '
            "events. Use those only in classes, in event-cut and in an observable's columns."
        )
    subevents = subevents_of(settings)
    for column, (name, n) in reduced_qs(settings, late_texts(settings)).items():
        subevent = named_one(subevents, name, column)
        if subevent.kind == "vector" and subevent.harmonic != n:
            raise InputError(f'{column}: "{name}" is stored at the harmonic {subevent.harmonic}.')
        if "harmonic" in settings["restrict"].get("acceptance", {}):
            raise InputError(
                f"{column} must be calibrated alike for all harmonics. Restrict the acceptance "
                "only to wider classes."
            )


def late_texts(settings: Settings) -> list[str]:
    """Return the expressions that may use the late columns."""
    texts = [settings["event_cut"], *settings["classes"], *settings["percentiles"]]
    texts += [text for plugin in settings["observables"].values() for text in plugin.needs.columns]
    return list(filter(None, texts))
