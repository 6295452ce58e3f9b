"""Run the examples of the README and the manual, each page in a folder of its own."""

import re
import shlex
from pathlib import Path

import generator_text
import matplotlib.pyplot as plt
import pytest
from reading.test_layouts import LAYOUTS
from support import write_trees

import lyzflow

TOP = Path(__file__).parents[1]
PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*.md"))]
FORMATS = {
    "per_event": "a tree for each event",
    **{name: name for name in LAYOUTS if name.isalnum()},
}


def examples(page):
    blocks = re.findall(r"^```(\w+) ?(.*)\n((?:.*\n)*?)```", page.read_text(encoding="utf-8"), re.M)
    return [block for block in blocks if block[1] != "not-run"]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.stem
)
def test_the_examples_work(page, cli, tmp_path, monkeypatch, request):
    if page.stem == "formats":
        for real in (request.getfixturevalue("shared") / "data").glob("*.root"):
            (tmp_path / real.name).symlink_to(real)
        for name, layout in FORMATS.items():
            write_trees(tmp_path / f"{name}.root", LAYOUTS[layout][0])
    elif page.stem == "generators":
        events = generator_text.events(1, [100] * 200)
        generator_text.write(tmp_path / "particle_lists.oscar", generator_text.oscar2013(events))
        generator_text.write(tmp_path / "ampt.dat", generator_text.ampt(events))
    elif page.stem not in ("README", "analysis", "subevents", "objects"):
        (tmp_path / "data").mkdir()
        for seed, name in enumerate(["events", "data/0", "data/1"]):
            lyzflow.simulate(
                tmp_path / f"{name}.root", events=1000, multiplicity=100, flow={2: 0.15}, seed=seed
            )
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, label, code in examples(page):
        if language == "python":
            exec(code, names)
            continue
        if label.endswith(".toml"):
            Path(label).write_text(code)
            continue
        if language == "toml":
            Path("example.toml").write_text(code)
            code = "lyzflow run events.root -c example.toml"
        for program, *words in filter(
            None, (shlex.split(line, comments=True) for line in code.splitlines())
        ):
            outcome = cli(*words)
            assert (program, outcome.code) == ("lyzflow", 0), outcome.err
            assert not re.search(r"\b0 reference\n", outcome.out), words
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for target, _, anchor in (
        link.partition("#")
        for link in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8"))
    ):
        assert (page.parent / target).exists(), target
        if anchor:
            assert (
                f"# {anchor.replace('-', ' ')}\n"
                in (page.parent / target).read_text(encoding="utf-8").lower()
            )


def test_every_public_name_and_setting_is_in_the_manual():
    api, settings = (
        (TOP / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "settings.md")
    )
    assert [name for name in [*lyzflow.__all__, *lyzflow.plot.__all__] if name not in api] == []
    assert [
        key for key in lyzflow.Config().to_dict() if f"`{key.replace('_', '-')}`" not in settings
    ] == []
