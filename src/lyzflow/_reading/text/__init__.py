"""Generators' text files: told by their content, and read in blocks of whole events."""
