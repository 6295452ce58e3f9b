"""Run the examples of the README and the manual, each page in a folder of its own."""

import dataclasses
import doctest
import inspect
import re
import shlex
import shutil
import subprocess
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path

import generator_text
import matplotlib.pyplot as plt
import pytest
from reading.test_layouts import LAYOUTS
from support import ROOT, write_trees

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


@pytest.mark.slow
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
    elif page.stem not in (
        "README",
        "analysis",
        "subevents",
        "recipes",
        "start",
        "figures",
        "api",
        "frameworks",
        "quality",
    ):
        (tmp_path / "data").mkdir()
        for seed, name in enumerate(["events", "data/0", "data/1"]):
            lyzflow.simulate(
                tmp_path / f"{name}.root", events=1000, multiplicity=100, flow={2: 0.15}, seed=seed
            )
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, label, code in examples(page):
        if label.endswith((".toml", ".py", ".h", ".cpp")):
            Path(label).write_text(code)
            continue
        if language == "text":
            continue
        if language == "python":
            exec(code, names)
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
    if page.stem == "api":
        run_the_docstrings(names, cli)
    if page.stem == "frameworks":
        run_the_programs()
    plt.close("all")


def run_the_programs():
    """Both have only the raw tracks and the correctionlib file."""
    if not (ROOT and find_spec("correctionlib") and shutil.which("g++")):
        pytest.skip("this needs ROOT, correctionlib and g++")
    expected = (
        lyzflow.load("state.root").result().classes[0].methods["lyz"].differential["pt"].value
    )
    for name in ("state.root", "friend.root", "planes.toml"):
        Path(name).unlink()

    def printed(*command):
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-2000:]
        return done.stdout.split()

    # The wheel's root-config gives the paths of its build.
    root = Path(ROOT.origin).parent
    flags = printed(
        Path(sys.executable).with_name("correction"), "config", "--cflags", "--ldflags", "--rpath"
    )
    flags += [f"-I{root}/include", f"-L{root}/lib", f"-Wl,-rpath,{root}/lib"]
    flags += [f"-Wl,-rpath-link,{root.parent}/root.libs"]
    flags += [f"-l{name}" for name in ("Core", "RIO", "Tree", "TreePlayer", "Hist", "ROOTVecOps")]
    printed("g++", "-O1", "v2.cpp", "-o", "v2", *flags)
    for command in (["./v2"], [sys.executable, "v2.py"]):
        assert list(map(float, printed(*command))) == pytest.approx(expected, rel=1e-5)


def documented():
    """Yield every public function and class, and the classes' methods."""
    modules = [lyzflow, lyzflow.plot, *[lyzflow.coffea] * bool(find_spec("coffea"))]
    for item in (getattr(module, name) for module in modules for name in module.__all__):
        if not inspect.ismodule(item):
            yield item
        for name, method in inspect.getmembers(item, inspect.isfunction):
            own = inspect.isclass(item) and method.__module__.startswith("lyzflow.")
            if own and not name.startswith("_") and name not in ("process", "postprocess"):
                yield method


def run_the_docstrings(names, cli):
    names["state"].save("s.root")
    assert cli("report", "s.root", "--hepdata", "hepdata").code == 0
    events = generator_text.events(1, [20] * 5)
    generator_text.write(Path("particle_lists.oscar"), generator_text.oscar2013(events))
    for item in documented():
        found = doctest.DocTestParser().get_examples(item.__doc__)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "some bins are marginal")
            exec("".join(example.source for example in found), dict(names))
        plt.close("all")


@pytest.mark.parametrize("item", list(documented()), ids=lambda item: item.__qualname__)
def test_every_public_name_has_its_parameters_and_an_example(item):
    text = inspect.getdoc(item)
    if dataclasses.is_dataclass(item) and item is not lyzflow.Config:
        wanted = [name for name in vars(item).get("__annotations__", ()) if name[0] != "_"]
    else:
        wanted = inspect.signature(item).parameters if item is not lyzflow.InputError else ()
    entries = re.findall(r"^\**([\w, ]+)(?: : .*)?\n    \S", text, re.MULTILINE)
    assert set(wanted) - {"self"} <= {name for entry in entries for name in entry.split(", ")}
    assert "Examples\n--------\n>>> " in text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for target, _, anchor in (
        link.partition("#")
        for link in re.findall(r"\]\(([^) ]+)\)", page.read_text(encoding="utf-8"))
    ):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            text = path.read_text(encoding="utf-8").lower()
            text = re.sub("[?,]", "", text).replace("-", " ")
            assert f"# {anchor.replace('-', ' ')}\n" in text


def test_every_public_name_and_setting_is_in_the_manual():
    api, settings = (
        (TOP / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "settings.md")
    )
    assert [
        name for name in lyzflow.__all__ if not re.search(rf":: (lyzflow.)?{name}\b", api)
    ] == []
    assert [
        key for key in lyzflow.Config().to_dict() if f"`{key.replace('_', '-')}`" not in settings
    ] == []
