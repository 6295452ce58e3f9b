"""The loop over an event's particles. Its body follows from the settings, so it is written for LLVM.

A loop in ordinary Numba that serves any settings doubles the time of a paper. See "The loop over
the particles" in docs/performance.md.
"""
