"""What today's generators write: their versions, placeholders and marks of what is not final."""

import shlex

import awkward as ak
import generator_text as written
import numpy as np
import pytest
import uproot
from generator_text import write
from support import write_tree, write_trees

import lyzflow

EVENTS = written.events(2, [40, 31, 25, 38] * 3, flow=0.2)
TRACKS = sum(len(event["px"]) for event in EVENTS)


def pair_cumulant(events):
    """c2{2} by a double loop over the pairs."""
    total = pairs = 0
    for event in events:
        phi = np.arctan2(event["py"], event["px"])
        total += np.cos(2 * (phi[:, None] - phi)).sum() - len(phi)
        pairs += len(phi) * (len(phi) - 1)
    return total / pairs


def figures(outcome):
    (entry,) = outcome.json["classes"]
    return entry["events"], entry["tracks"], entry["methods"]["qc2"]["cumulant"]


def right(events=EVENTS):
    tracks = sum(len(event["px"]) for event in events)
    return len(events), tracks, pytest.approx(pair_cumulant(events), rel=1e-5)


def said(outcome):
    found = outcome.json
    return " ".join([*found["warnings"], *(w for c in found["classes"] for w in c["warnings"])])


def run(cli, path, *flags):
    return cli("run", path, "--methods", "qc2", "--json", *flags)


def as_inspect_advises(cli, path, *flags):
    command = shlex.split(cli("inspect", path).out.splitlines()[-1])[1:]
    return cli(*command, "--methods", "qc2", "--json", *flags)


def replaced(lines, old, new):
    lines = list(lines)
    assert any(old in line for line in lines)
    return [line.replace(old, new) for line in lines]


def converted(path):
    lyzflow.convert(path, output := path.with_suffix(".root"))
    with uproot.open(output) as file:
        return file["events"].arrays()


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("urqmd_nuclei.f19", ["--track-cut", "charge != 0"], (8, 324, 0.072440023)),
        ("urqmd_nuclei.f13", ["--track-cut", "charge != 0"], (8, 324, 0.072440023)),
        ("urqmd_resonances.f13", ["--track-cut", "charge != 0"], (8, 324, 0.072440023)),
        ("hydjet_decayed.root", [], (250, 8135, 0.00099102113)),
        ("spectators.oscar", [], (30, 1179, 0.03531605)),
        ("jetscape_v2_no_first_line.dat", [], (30, 1199, 0.045305772)),
        ("jetscape_nine_columns.dat", [], (30, 1199, 0.045305772)),
        ("jam_phase.dat", [], (30, 1189, 0.043574864)),
        ("tracks.txt", [], (30, 1195, 0.044914157)),
    ],
)
def test_files_as_they_are_found_in_public(shared, cli, name, flags, expected):
    outcome = as_inspect_advises(cli, shared / "faults" / name, *flags)
    assert figures(outcome) == pytest.approx(expected, rel=1e-6)


def test_a_real_event_of_urqmd_4_has_its_hyperons(shared, tmp_path):
    lyzflow.convert(shared / "faults" / "urqmd4.f14.gz", tmp_path / "a.root")
    with uproot.open(tmp_path / "a.root") as file:
        codes = abs(ak.to_numpy(ak.flatten(file["events"]["pdg"].array())))
    assert [np.isin(codes, kind).sum() for kind in ([3122], [3112, 3212, 3222])] == [10, 18]


def urqmd_file(path, version, particles, announced=None):
    """Each particle is its ityp, twice its isospin's third component, its charge, and a tail."""
    lines = replaced(written.urqmd_header(0, EVENTS[0]), "30400", str(version))
    lines += [f"{announced or len(particles):12}{200:12}", f"{0:8}" * 8]
    for k, (ityp, iso3, charge, *tail) in enumerate(particles):
        vectors = "".join(f"{x:16.8E}" for x in (200, 1, 2, 3, 3, 0.1 * (k + 1), 0.2, 0.3))
        start = f"{0:16.8E}" * 8 if ityp >= 200 else vectors
        numbers = f"{1.1:16.8E}{ityp:11}{iso3:3}{charge:3}{7:9}{3:5}{20:4}"
        lines.append(start + numbers + vectors + "".join(f"{x:6}" for x in tail))
    return write(path, lines)


@pytest.mark.parametrize(
    ("version", "codes"), [(30400, [3122, 3214, 0, 2212]), (40000, [0, 3122, 3222, 2212])]
)
def test_urqmds_baryons_are_numbered_by_its_version(tmp_path, version, codes):
    path = urqmd_file(tmp_path / "a.f13", version, [(27, 0, 0), (41, 0, 0), (54, 2, 1), (1, 1, 1)])
    assert converted(path).pdg.tolist() == [codes]


@pytest.mark.parametrize(
    ("writer", "old", "new"),
    [("urqmd", "30400", "50100"), ("jetscape", "v2", "v7"), ("hepmc3", "3.02.05", "4.00.00")],
)
def test_a_version_that_was_not_checked_is_read_with_a_warning(cli, tmp_path, writer, old, new):
    lines = list(written.WRITERS[writer](EVENTS))
    assert "knows only" not in said(run(cli, write(tmp_path / "old", lines)))
    path = write(tmp_path / "new", replaced(lines, old, new))
    assert figures(outcome := run(cli, path)) == right()
    assert "knows only" in said(outcome)
    assert "knows only" in cli("inspect", path).out
    assert "knows only" in cli("convert", path, "-o", tmp_path / "a.root").err


def test_urqmds_nuclei_have_their_momenta_at_freeze_out(tmp_path):
    nuclei = [(101, 2, 1), (200, 0, 1), (201, -1, 1), (202, 1, 2), (203, 0, 2)]
    (event,) = converted(urqmd_file(tmp_path / "a.f13", 40000, nuclei))
    assert event.pdg.tolist() == [211, 1000010020, 1000010030, 1000020030, 1000020040]
    assert event.px.tolist() == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5])


def test_urqmds_decayed_resonances_are_left_out_and_counted(cli, tmp_path):
    pion, rho = (101, 2, 1, 9, 0, 0, 0, 0), (104, 0, 0, 5, 9, 10, 0, 0)
    path = urqmd_file(tmp_path / "a.f13", 40000, [pion, rho, pion, rho, pion], announced=3)
    assert converted(path).px.tolist() == [pytest.approx([0.1, 0.3, 0.5])]
    assert run(cli, path).json["cut_flow"]["tracks"]["dropped"] == {"not a final particle": 2}


def test_urqmds_nuclei_in_oscar_are_charged(cli, tmp_path):
    lines = replaced(written.osc1997a(EVENTS), "a toy", "UrQMD")
    lines = replaced(replaced(lines, "      -321", "     99200"), "     -2212", "     99202")
    protons = sum(np.count_nonzero(event["pdg"] == -2212) for event in EVENTS)
    path = write(tmp_path / "a.f19", lines)
    assert figures(run(cli, path, "--track-cut", "charge != 0")) == right()
    assert figures(run(cli, path, "--track-cut", "charge == 2"))[1] == protons


@pytest.mark.parametrize("code", [99201, 91, 1000, 7777777777])
def test_an_unknown_code_has_no_charge_and_is_counted(cli, tmp_path, code):
    events = [event | {"pdg": np.append(code, event["pdg"][1:])} for event in EVENTS]
    unknown = len(events)
    path = write_tree(tmp_path / "a.root", {k: [e[k] for e in events] for k in ("px", "py", "pdg")})
    outcome = run(cli, path, "--track-cut", "charge != 0")
    assert figures(outcome)[1] == TRACKS - unknown
    assert outcome.json["cut_flow"]["tracks"]["unknown code"] == unknown
    assert f"{unknown} of {TRACKS} tracks have a particle code" in said(outcome)
    assert "particle code" not in said(run(cli, path))  # the charge is not used


@pytest.mark.parametrize(
    ("writer", "unset"),
    [
        ("hepmc3", {"b": -1, "plane": -1}),
        ("hepmc2", {"b": -1, "plane": -1}),
        ("jetscape", {"plane": -999}),
    ],
)
def test_a_plane_that_is_not_set_is_no_angle(cli, tmp_path, writer, unset):
    events = written.events(3, [60] * 20, flow=0.2, fixed=True)
    path = write(tmp_path / "a.txt", written.WRITERS[writer]([e | unset for e in events]))
    columns = converted(path)
    assert all(
        np.isnan(columns[name]).to_numpy().all()
        for name in {"b", "reaction_plane"} & {*columns.fields}
    )
    flags = ("run", path, "--methods", "rp", "--json", "--true-plane")
    assert cli(*flags, "reaction_plane").json["cut_flow"]["events"]["used"] == 0
    phi = np.concatenate([np.arctan2(event["py"], event["px"]) for event in events])
    along_x = cli(*flags, "0").json["classes"][0]["methods"]["rp"]["value"]
    assert along_x == pytest.approx(np.cos(2 * phi).mean(), rel=1e-5)


def with_parents(mark, final, parent, **others):
    """Each event gets ten parents along one direction, which would pass for flow."""

    def column(name, of_parents):
        return ak.Array([[*event[name].tolist(), *[of_parents] * 10] for event in EVENTS])

    marks = ak.Array([[final] * len(event["px"]) + [parent] * 10 for event in EVENTS])
    columns = {"px": column("px", 1.0), "py": column("py", 0.1), "pz": column("pz", 0.0)}
    return columns | {"pdg": column("pdg", others.get("code", 113)), mark: marks}


@pytest.mark.parametrize(
    ("columns", "cut"),
    [
        (with_parents("final", 1, 0), "final == 1"),
        (with_parents("isFinal", True, False), "isFinal == 1"),
        (with_parents("status", 1, 2), "status == 1"),
        (with_parents("status", 0, 1), "status == 0"),
        (with_parents("status", 11, 2), "status in [1, 11]"),
        (with_parents("status", 27, 11), "status in [1, 27]"),
        (with_parents("status", 83, -83), "status >= 0"),
        (with_parents("ncoll", 3, 0, code=2212), "ncoll > 0"),
        (with_parents("isSpectator", 0, 1, code=2212), "isSpectator == 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_marked_parents_and_spectators_are_cut_by_inspect_and_warned_of(
    cli, tmp_path, columns, cut
):
    path = write_tree(tmp_path / "a.root", columns)
    assert figures(advised := as_inspect_advises(cli, path)) == right()
    assert cut not in said(advised)
    assert f'Add --track-cut "{cut}"' in said(run(cli, path))
    assert f'Add to the track-cut "{cut}"' in said(run(cli, path, "--track-cut", "pt > 0.2"))
    assert cut not in said(run(cli, path, "--track-cut", "abs(pdg) == 211"))  # none of them enters


@pytest.mark.parametrize(
    "columns",
    [
        with_parents("status", 1, 2) | {"pdg": None, "nhits": with_parents("n", 90, 70)["n"]},
        with_parents("ncl", 120, 0) | {"pdg": None},
        with_parents("status", 2110, -2110, code=11),
    ],
    ids=["quality", "clusters", "CLAS12"],
)
def test_a_detectors_columns_are_no_marks(cli, tmp_path, columns):
    path = write_tree(tmp_path / "a.root", {k: v for k, v in columns.items() if v is not None})
    assert figures(outcome := as_inspect_advises(cli, path))[1] == TRACKS + 10 * len(EVENTS)
    assert "--track-cut" not in said(outcome)


def test_spectators_are_found_in_rows_of_tracks(cli, tmp_path):
    columns = with_parents("ncoll", 3, 0, code=2212)
    rows = {name: ak.flatten(values) for name, values in columns.items()}
    rows["event"] = np.repeat(np.arange(len(EVENTS)), ak.num(columns["px"]))
    assert figures(as_inspect_advises(cli, write_tree(tmp_path / "a.root", rows))) == right()


def test_a_value_of_the_event_in_each_row_is_no_mark_of_spectators(cli, tmp_path):
    rows = {name: np.concatenate([event[name] for event in EVENTS]) for name in ("px", "py")}
    number = np.repeat(np.arange(len(EVENTS)), [len(event["px"]) for event in EVENTS])
    path = write_tree(tmp_path / "a.root", rows | {"event": number, "ncoll": number // 2})
    assert figures(outcome := as_inspect_advises(cli, path)) == right()
    assert "spectators" not in said(outcome)


def test_alices_particles_are_cut_to_the_physical_primaries(cli, tmp_path):
    columns = with_parents("fFlags", 4, 1)
    rows = {name: ak.flatten(values) for name, values in columns.items()}
    names = {"px": "fPx", "py": "fPy", "pz": "fPz", "pdg": "fPdgCode", "fFlags": "fFlags"}
    tree = {names[name]: values for name, values in rows.items()}
    tree["fStatusCode"] = np.ones(len(tree["fPx"]), np.int32)
    tree["fIndexMcCollisions"] = np.repeat(np.arange(len(EVENTS)), ak.num(columns["px"]))
    path = write_trees(tmp_path / "AO2D.root", {"DF_1/O2mcparticle_001": tree})
    assert figures(as_inspect_advises(cli, path)) == right()


def test_jams_spectators_have_one_collision(cli, tmp_path):
    spectator = "1 2212 -1 0.938 0.2 0.01 -9 9.1 1.0 2.0 3.0 4.0 0.5"
    lines = []
    for line in written.jam(EVENTS):
        words = line.split()
        begins_an_event = words[0] == "#" and len(words) > 6
        if begins_an_event:
            line = " ".join([*words[:2], str(int(words[2]) + 5), *words[3:]])
        lines += [line, *[spectator] * 5 * begins_an_event]
    path = write(tmp_path / "phase.dat", lines)
    assert figures(as_inspect_advises(cli, path)) == right()
    assert "spectators" in said(run(cli, path))


def with_a_bulk(path, status):
    """As JETSCAPE's HepMC: only each event's first five particles have the status 1."""
    lines = [
        f"{line[:-1]}{status}" if line.startswith("P") and int(line.split()[1]) > 6 else line
        for line in written.hepmc3(EVENTS)
    ]
    return write(path, lines)


@pytest.mark.parametrize("status", [11, 27])
def test_jetscapes_bulk_in_hepmc_is_named_and_can_be_chosen(cli, tmp_path, status):
    path = with_a_bulk(tmp_path / "a.hepmc", status)
    plain = run(cli, path)
    assert figures(plain)[1] == 5 * len(EVENTS)
    assert f'--track-cut "status in [1, {status}]"' in said(plain)
    assert figures(advised := as_inspect_advises(cli, path)) == right()
    assert "bulk" not in said(advised)
    assert "were left out" in said(run(cli, path, "--track-cut", f"not (status == {status})"))
    assert run(cli, path, "--reference", f"status == {status}").refused("nominal track-cut")

    output = tmp_path / "a.root"
    assert f"--statuses 1,{status}" in cli("convert", path, "-o", output).err
    assert "warning" not in cli("convert", path, "-o", output, "--statuses", f"1,{status}").err
    assert figures(run(cli, output)) == right()
    assert cli("convert", path, "-o", output, "--statuses", "final").refused("whole numbers")


@pytest.mark.parametrize("change", [-1, 1])
def test_hepmc2_with_other_particles_than_its_vertices_announce_is_refused(cli, tmp_path, change):
    lines = list(written.hepmc2(EVENTS))
    vertex = next(k for k, line in enumerate(lines) if line.startswith("V"))
    # The first vertex becomes two, of which the first has the fault.
    lines[vertex - 3] = lines[vertex - 3].replace(" 0 0 1 1 2 ", " 0 0 2 1 2 ")
    lines[vertex] = "V -1 0 0 0 0 0 1 9 0"
    lines.insert(vertex + 11, f"V -2 0 0 0 0 0 0 {len(EVENTS[0]['px']) - 9} 0")
    assert figures(run(cli, write(tmp_path / "whole.hepmc", lines))) == right()
    lines[vertex] = f"V -1 0 0 0 0 0 1 {9 + change} 0"
    assert run(cli, write(tmp_path / "a.hepmc", lines)).refused("line")


def test_a_doubled_end_in_oscar_adds_no_event(cli, tmp_path):
    lines = [
        copy for line in written.oscar2013(EVENTS) for copy in [line] * (1 + (" end " in line))
    ]
    outcome = run(cli, write(tmp_path / "a.oscar", lines))
    assert outcome.json["cut_flow"]["events"]["read"] == len(EVENTS)
    assert figures(outcome) == right()


@pytest.mark.parametrize("first_line", [True, False])
def test_jetscape_with_eta_and_phi(cli, tmp_path, first_line):
    lines = []
    for line in written.jetscape(EVENTS):
        if not line.startswith("#"):
            px, py = map(float, line.split()[4:6])
            lines.append(f"{line} 0.5 {np.arctan2(py, px) % (2 * np.pi):.3f}")
        elif "Event" in line and not first_line:
            lines.append(f"{line}\t|\tN\tpid\tstatus\tE\tPx\tPy\tPz\tEta\tPhi")
        else:
            lines.append(line)
    assert figures(run(cli, write(tmp_path / "a.dat", lines[not first_line :]))) == right()


def test_the_azimuth_beside_a_momentum_is_preferred_to_a_polarisation(cli, tmp_path):
    px, py = (ak.Array([event[name] for event in EVENTS]) for name in ("px", "py"))
    columns = {"polarizationPhi": 0 * px, "phi": np.arctan2(py, px), "pt": 1000 * np.hypot(px, py)}
    tree = {f"TruthParticlesAuxDyn.{name}": values for name, values in columns.items()}
    path = write_tree(tmp_path / "a.root", tree, "CollectionTree")
    assert figures(as_inspect_advises(cli, path)) == right()


def test_smash_has_no_impact_parameter_before_its_last_time(cli, tmp_path):
    columns = {name: [event[name] for event in EVENTS] for name in ("px", "py", "pz")}
    columns |= {"p0": 9 + 0 * ak.Array(columns["px"]), "pdgcode": [e["pdg"] for e in EVENTS]}
    columns |= {"ev": np.arange(12) // 2, "tcounter": np.arange(12) % 2}
    path = write_tree(tmp_path / "a.root", columns | {"impact_b": [-1.0, 8.0] * 6}, "particles")
    assert figures(run(cli, path, "--event-cut", "b < 9")) == right(EVENTS[1::2])
    early = run(cli, path, "--event-cut", "tcounter == 0 and b < 9")
    assert early.json["cut_flow"]["events"]["used"] == 0


def test_the_plane_of_epos_is_the_events_phi(cli, tmp_path):
    columns = {name: ak.Array([event[name] for event in EVENTS]) for name in ("px", "py", "pz")}
    ones = ak.ones_like(columns["px"], dtype=np.int32)
    columns |= {"e": 0.14 * ones, "id": 120 * ones, "ist": 0 * ones}
    columns |= {"bim": [e["b"] for e in EVENTS], "phi": [e["plane"] for e in EVENTS]}
    path = write_tree(tmp_path / "a.root", columns, "teposevent")
    outcome = cli("run", path, "--methods", "rp", "--true-plane", "reaction_plane", "--json")
    relative = np.concatenate([np.arctan2(e["py"], e["px"]) - e["plane"] for e in EVENTS])
    value = outcome.json["classes"][0]["methods"]["rp"]["value"]
    assert value == pytest.approx(np.cos(2 * relative).mean(), rel=1e-5)
