"""What lyzflow is compared with: the two passes in NumPy and in C++, and SPARKX."""

import ctypes
import subprocess
from pathlib import Path

import awkward as ak
import numpy as np

J01 = 2.404825557695773
POINTS = 100  # in the histogram of r, which reaches twice the zero: the peers are told where it is


def numpy_two_pass(events, edges, r_max, chunk_tracks=2_000_000):
    """In chunks, which is faster than all at once."""
    size = max(chunk_tracks * len(events) // ak.sum(ak.num(events.phi)), 1)
    chunks = [events[k : k + size] for k in range(0, len(events), size)]
    alpha, grid = np.pi * np.arange(5) / 5, r_max * np.arange(1, POINTS + 1) / POINTS

    projections, counts = [], []
    for chunk in chunks:
        angle, count = 2 * ak.values_astype(chunk.phi, np.float64), ak.to_numpy(ak.num(chunk.phi))
        qx, qy = (ak.to_numpy(ak.sum(f(angle), axis=1)) / count for f in (np.cos, np.sin))
        projections.append(np.outer(qx, np.cos(alpha)) + np.outer(qy, np.sin(alpha)))
        counts.append(count)
    g = sum(
        np.array([m @ np.exp(1j * r * q) for r in grid])
        for q, m in zip(projections, counts, strict=True)
    )
    square = abs(g) ** 2
    first = np.argmax(square[1:] > square[:-1], axis=0)
    a, b, c = (square[first + k, np.arange(5)] for k in (-1, 0, 1))
    r = grid[first] + grid[0] * (a - c) / (2 * (a - 2 * b + c))
    q, m = np.concatenate(projections), np.concatenate(counts)
    d = m @ (r * q * np.exp(1j * r * q)) / m.sum() / J01

    total, number = 0, 0
    for chunk, q in zip(chunks, projections, strict=True):
        plane = ((np.exp(1j * r * q) / d).real * np.exp(1j * alpha)).mean(axis=1)
        terms = abs(plane) * np.cos(2 * ak.values_astype(chunk.phi, np.float64) - np.angle(plane))
        pt, span = ak.to_numpy(ak.flatten(chunk.pt)), (edges[0], edges[-1])
        total += np.histogram(pt, len(edges) - 1, span, weights=ak.to_numpy(ak.flatten(terms)))[0]
        number += np.histogram(pt, len(edges) - 1, span)[0]
    return total / number


def compile_cpp(folder):
    """Return a function like `numpy_two_pass` that runs two_pass.cpp."""
    source, library = Path(__file__).with_name("two_pass.cpp"), folder / "two_pass.so"
    subprocess.run(
        ["g++", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", library], check=True
    )
    function = ctypes.CDLL(str(library)).two_pass

    def run(events, edges, r_max):
        phi, pt, flow = events.phi.layout, events.pt.layout, np.zeros(len(edges) - 1)
        arrays = (phi.offsets.data, phi.content.data, pt.content.data, edges, flow)
        offsets, phi, pt, edges, out = (ctypes.c_void_p(array.ctypes.data) for array in arrays)
        function(
            ctypes.c_int64(len(events)),
            offsets,
            phi,
            pt,
            POINTS,
            ctypes.c_double(r_max),
            len(flow),
            edges,
            out,
        )
        return flow

    return run


# Run by SPARKX's own Python. It prints the seconds that integrated_flow takes, on 50 values of v.
SPARKX = """
import sys, time, warnings, numpy as np
from sparkx import Particle
from sparkx.flow.LeeYangZeroFlow import LeeYangZeroFlow
events = []
for azimuths in np.load(sys.argv[1]):
    events.append([Particle() for _ in azimuths])
    for particle, phi in zip(events[-1], azimuths):
        particle.px, particle.py, particle.pz = np.cos(phi), np.sin(phi), 0.1
flow = LeeYangZeroFlow(vmin=0.03, vmax=0.13, vstep=0.002, n=2)
start = time.perf_counter()
flow.integrated_flow(events)
print(time.perf_counter() - start)
"""
