"""Write events as the generators do, for the tests and the benchmarks.

An event is a dict of `b`, `plane`, `weight`, and arrays of `px`, `py`, `pz` and `pdg`.
"""

import numpy as np
import toys

MASSES, CHARGES = {211: 0.138, -211: 0.138, -321: 0.494, -2212: 0.938}, {211: 1}
URQMD = {211: (101, 2), -211: (101, -2), -321: (-106, -1), -2212: (-1, -1)}


def events(seed, counts, flow=0.1, fixed=False):
    """The momenta have four decimals, so that every format holds them whole."""
    rng, size = np.random.default_rng(seed), len(counts)
    planes = np.zeros(size) if fixed else rng.uniform(0, 6.28, size).round(3)
    tracks = toys.emit(rng, np.array(counts), {2: flow * np.exp(2j * planes)})
    pt, phi = tracks["pt"] + 0.05, tracks["phi"]
    columns = {"px": pt * np.cos(phi), "py": pt * np.sin(phi), "pz": pt * np.sinh(tracks["eta"])}
    columns = {name: values.round(4) for name, values in columns.items()}
    columns["pdg"] = rng.choice(list(MASSES), len(pt))
    parts = {name: np.split(values, np.cumsum(counts)[:-1]) for name, values in columns.items()}
    return [
        {"b": round(rng.uniform(0, 15), 2), "plane": planes[k], "weight": 1 + k % 3 / 2}
        | {name: rows[k] for name, rows in parts.items()}
        for k in range(size)
    ]


def particles(event):
    """Yield the number, code, px, py, pz, energy, mass and charge of each."""
    columns = (event[name].tolist() for name in ("pdg", "px", "py", "pz"))
    for k, (pdg, *p) in enumerate(zip(*columns, strict=True)):
        energy = (sum(x * x for x in p) + MASSES[pdg] ** 2) ** 0.5
        yield k, pdg, *p, energy, MASSES[pdg], CHARGES.get(pdg, -1)


OSCAR = "#!OSCAR2013 particle_lists t x y z mass p0 px py pz pdg ID charge"


def oscar_block(title, event, time=200):
    yield f"# event {title} {len(event['px'])}"
    for k, pdg, px, py, pz, e, m, q in particles(event):
        momentum = f"{e:.9g} {px:.9f} {py:.9f} {pz:.9f}"
        yield f"{time} 58.8666 -39.5262 75.3704 {m} {momentum} {pdg} {k} {q}"


def oscar2013(found):
    yield from (OSCAR, "# Units: fm fm fm fm GeV GeV GeV GeV GeV none none e", "# a toy")
    for n, event in enumerate(found):
        yield from oscar_block(f"{n} out", event)
        yield f"# event {n} end 0 impact {event['b']:7.3f} scattering_projectile_target yes"


def osc1997a(found):
    yield from (
        "OSC1997A    ",
        "final_id_p_x",
        "   a toy   1.0  (197, 79)+(197, 79)  eqsp  0.1E+03  1",
    )
    for n, event in enumerate(found):
        yield f"{n + 1:10}  {len(event['px']):10}  {event['b']:8.3f}  {event['plane']:8.3f}"
        for k, pdg, *numbers, _ in particles(event):
            yield f"{k + 1:10}  {pdg:10}" + "".join(f"  {x:13.6E}" for x in (*numbers, 1, 2, 3, 4))


def ampt(found):
    for n, event in enumerate(found):
        yield (
            f"{n + 1:7}{1:7}{len(event['px']):7}{event['b']:10.4f}"
            + f"{5:5}" * 6
            + f"{event['plane']:12.4f}"
        )
        for _, pdg, px, py, pz, _, m, _ in particles(event):
            yield f"{pdg:6}  {px:8.4f} {py:8.4f} {pz:11.4f} {m:6.3f} " + "    -1.25" * 4


def urqmd_header(n, event, between=200):
    yield "UQMD   version:       30400   1000  30400  output_file  14"
    yield "projectile:  (mass, char)  197  79   target:  (mass, char)  197  79"
    yield f"impact_parameter_real/min/max(fm):  {event['b']:6.2f}  0.00 15.00"
    times = f"total_time(fm/c):     200 Delta(t)_O(fm/c): {between:11.3f}"
    yield f"event#{n + 1:10} random seed:  1234567 (auto)   {times}"
    yield from ["op  0    0    0    0    0 *  0"] * 4 + ["pa 0.1000E+01   0.5200E+00"] * 4
    yield "pvec: r0   rx   ry   rz   p0   px   py   pz   m   ityp 2i3 chg lcl#  ncl or"


def urqmd_block(event, time=200):
    """The last collision and the number of collisions touch."""
    yield from (f"{len(event['px']):12}{time:12}", f"{0:8}" * 8)
    for _, pdg, px, py, pz, e, m, q in particles(event):
        numbers = "".join(f"{x:16.8E}" for x in (time, 1, 2, 3, e, px, py, pz, m))
        yield numbers + "{:11}{:3}{:3}{:9}{:5}{:4}".format(*URQMD[pdg], q, 123, 10007, 20)


def urqmd(found):
    for n, event in enumerate(found):
        yield from (*urqmd_header(n, event), *urqmd_block(event))


def jetscape(found):
    yield "#\tJETSCAPE_FINAL_STATE\tv2\t|\tN\tpid\tstatus\tE\tPx\tPy\tPz"
    for n, event in enumerate(found):
        values = f"weight\t{event['weight']}\tEPangle\t{event['plane']}"
        yield f"#\tEvent\t{n + 1}\t{values}\tN_hadrons\t{len(event['px'])}"
        for k, pdg, px, py, pz, e, _, _ in particles(event):
            yield f"{k} {pdg} 27 {e:.9g} {px} {py} {pz}"
    yield "#\tsigmaGen\t0.0003\tsigmaErr\t6e-07"


def jam(found):
    """A negative count of collisions marks what came from the target."""
    yield f"# {len(found)}   5.36   107.0   107.0  1"
    for n, event in enumerate(found):
        yield f"# {n + 1} {len(event['px'])} 0 0 {event['b']:8.3f} 100 250 0"
        for _, pdg, px, py, pz, e, m, _ in particles(event):
            yield f"1 {pdg} 3 {m} {px} {py} {pz} {e:.9g} 1.0 2.0 3.0 4.0 0.5"


def hepmc2(found):
    """In MeV, with a beam particle."""
    yield from ("", "HepMC::Version 3.02.05", "HepMC::IO_GenEvent-START_EVENT_LISTING")
    for n, event in enumerate(found):
        yield from (f"E {n} -1 -1 -1 -1 0 0 1 1 2 2 77 78 1 {event['weight']}", "U MEV MM")
        yield f"H 1 2 3 4 5 6 7 8 9 {event['b']} {event['plane']} 0.3 70"
        yield from (f"V -1 0 0 0 0 0 1 {len(event['px'])} 0", "P 1 2212 5 5 9e4 9e4 938 4 0 0 -1 0")
        for k, pdg, *numbers, _ in particles(event):
            yield f"P {k + 2} {pdg} {' '.join(f'{1000 * x:.16e}' for x in numbers)} 1 0 0 0 0"
    yield "HepMC::IO_GenEvent-END_EVENT_LISTING"


def hepmc3(found):
    yield from ("HepMC::Version 3.02.05", "HepMC::Asciiv3-START_EVENT_LISTING", "W Default")
    for n, event in enumerate(found):
        yield from (f"E {n} 1 {len(event['px']) + 1}", "U GEV MM", f"W {event['weight']} 9")
        version = "v0 1 2 3 4 5 6" if n % 2 else "v1 1 2 3 4"
        yield f"A 0 GenHeavyIon {version} 7 8 9 {event['b']} {event['plane']} 0.3 70 -1 0 0"
        yield "P 1 0 2212 0.1 0.1 90 90 0.938 4"
        for k, pdg, *numbers, _ in particles(event):
            yield f"P {k + 2} 1 {pdg} {' '.join(f'{x:.16e}' for x in numbers)} 1"
    yield "HepMC::Asciiv3-END_EVENT_LISTING"


WRITERS = {
    writer.__name__: writer
    for writer in (oscar2013, osc1997a, ampt, urqmd, jam, jetscape, hepmc2, hepmc3)
}


def write(path, lines):
    with path.open("w") as file:
        file.writelines(f"{line}\n" for line in lines)
    return path
