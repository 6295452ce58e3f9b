"""The loop over an event's particles, which is written for LLVM once the settings are known.

A loop in ordinary Numba that serves any settings is much slower. See "What the internals buy" in
docs/performance.md.
"""
