"""The loop over an event's particles, which is written for LLVM once the settings are known.

A loop in ordinary Numba that serves any settings doubles the time of a paper. See "The loop over
the particles" in docs/performance.md.
"""
