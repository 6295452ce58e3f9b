"""Compiled loops over flat arrays. They know nothing of files, settings or histograms.

An optional array is passed as an empty one, so that it costs no second compilation.
"""
