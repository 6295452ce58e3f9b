"""Passes over files: on one core, on several, or on a Dask cluster."""
