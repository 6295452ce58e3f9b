"""Toy events with known flow."""
