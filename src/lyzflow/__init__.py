"""Anisotropic flow in heavy-ion collisions by Lee-Yang zeros, in one pass."""

__version__ = "0.1.0"
