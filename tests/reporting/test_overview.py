"""A report opens with its tables, and says where each method holds."""

import re
from dataclasses import replace
from typing import get_args

import pytest

import lyzflow
from lyzflow._estimates.status import FLAGS_IN_SHORT, Flag
from lyzflow._reporting import html, notices
from lyzflow._reporting.words import in_brackets, with_error


def with_statuses(result, **patterns):
    """Give each method an `ok` in the classes where its pattern has a plus."""
    classes = []
    for k, entry in enumerate(result.classes):
        statuses = {name: "ok" if own[k] == "+" else "marginal" for name, own in patterns.items()}
        methods = {name: lyzflow.Estimate(status=status) for name, status in statuses.items()}
        best = next((name for name in patterns if statuses[name] == "ok"), None)
        classes.append(replace(entry, methods=methods, recommended=best))
    return replace(result, classes=tuple(classes))


@pytest.mark.parametrize(
    ("lyz", "qc4", "qc2", "method", "words"),
    [
        ("-+++-", "-+++-", "+++++", "lyz", "lyz is free of nonflow, and is ok in 10–45."),
        ("--+--", "-++++", "+++++", "qc4", "suppresses nonflow"),
        ("-----", "--+--", "+++++", "qc2", "qc4 suppresses nonflow, and is ok in 20–30."),
        ("-----", "-----", "-----", None, "No method"),
    ],
)
def test_one_method_is_recommended_for_the_whole_curve(paper, lyz, qc4, qc2, method, words):
    result = with_statuses(paper, lyz=lyz, qc4=qc4, qc2=qc2)
    assert result.recommended == method
    assert words in result.advice
    assert "quote" not in result.advice.lower()


def test_a_single_class_keeps_its_own_advice(paper_state):
    result = paper_state.result(classes=[20, 30])
    (entry,) = result.classes
    assert (result.recommended, result.advice) == (entry.recommended, entry.advice)
    assert result.to_dict()["recommended"] == result.recommended is not None


def test_the_terminal_opens_with_the_table_and_folds_long_details(
    paper, paper_state, cli, tmp_path
):
    lines, found = str(paper).splitlines(), paper.classes[2].methods["qc2"]
    assert lines[0].split() == ["centrality", "[%]", "events", "lyz", "qc2", "qc4"]
    text = with_error(found.value, found.error, found.error_systematic)
    assert lines[3].split()[0] == "20–30"
    assert text in lines[3] or in_brackets(text) in lines[3]
    assert str(paper).count("v2: lyz is free") == 1
    assert "bins kaons\n" not in str(paper)
    assert re.search("Measured in bins, and not shown: .*kaons", str(paper))
    assert paper.to_text().startswith("\n".join(lines[:16]))
    assert paper.to_text().count("bins kaons\n") == 15

    paper_state.save(saved := tmp_path / "s.root")
    assert cli("report", saved, "-n", 3, "--details").out.count("bins kaons\n") == 5
    assert "bins kaons\n" in cli("report", saved, "-n", 3, "--classes", "20,30", "--details").out


def test_unit_classes_fit_two_screens_and_each_warning_stands_once(cli, collisions, tmp_path):
    flags = "--collection", "Track", "--classes", "mc_cent=0:80:80", "-n", "2,3"
    flags += "--correlator", "pairs=2 -2", "--derived", "ratio=v3.qc2 / v2.qc2"
    flags += "--track-weight", "where(pt > 2.5, -1, 1)", "--methods", "qc2,qc4"
    short = cli("run", collisions[0], *flags, "-o", tmp_path / "s.root")
    assert len((short.out + short.err).splitlines()) < 100
    assert max(map(len, short.out.splitlines())) <= 100
    assert all(word in short.out for word in ("pairs", "ratio", "One class in 5", "--details"))
    assert not re.search("χ|zeros", short.out + short.err)
    (line,) = (line for line in short.err.splitlines() if "weights are negative" in line)
    assert line.startswith("warning: v2, mc_cent ")
    whole = cli("report", tmp_path / "s.root", "--details")
    assert whole.err.count("weights are negative") > 50
    assert "\n       79–80 " in whole.out
    warnings = cli("report", tmp_path / "s.root", "--json").json["warnings"]
    assert len(warnings) == len(whole.err.splitlines())


def test_warnings_of_one_form_in_one_place_stay_apart(paper):
    first, third = "0 ≤ centrality < 10", "20 ≤ centrality < 30"
    warnings = ("channel 3 is dead.", "channel 7 is dead.", f"{first}: off by 0.1.")
    warnings += (f"{third}: off by 0.25.", f"v3: {third}: off by 0.3.", "v4: channel 3 is dead.")
    assert notices.gathered(replace(paper, warnings=warnings)) == [
        "channel 3 is dead. The same for v4.",
        "channel 7 is dead.",
        "v2, centrality 0–10, 20–30; v3, centrality 20–30: off by 0.1. The numbers are for the "
        "first one named.",
    ]


def test_the_page_opens_with_the_table_and_each_value_leads_to_its_folded_class(paper):
    page = html.page(paper, {}, 0, [])
    opening = page.partition("<details")[0]
    assert opening.index("<table") < opening.index("v2: lyz is free")
    assert (opening.count("<table"), opening.count("<tr")) == (1, 16)
    targets = set(re.findall(r"href='#([^']+)'", page))
    assert len(targets) == 15
    assert targets == set(re.findall(r"</summary><div id='([^']+)'", page))
    assert "<details open" not in page
    assert "variation &quot;tight&quot;" in page


@pytest.mark.parametrize(
    ("text", "short"),
    [
        ("0.0512 ± 0.0013 ± 0.0004", "0.0512(13)(4)"),
        ("0.0761 ± 0.0072 ± 0.0130", "0.0761(72)(130)"),
        ("-0.5 ± 1.2 ± 0.0", "-0.5(1.2)(0)"),
        ("0 to 0.03", "0 to 0.03"),
    ],
)
def test_errors_in_brackets(text, short):
    assert in_brackets(text) == short


def test_every_flag_has_its_few_words():
    assert FLAGS_IN_SHORT.keys() == set(get_args(Flag))
