"""The method's equations in plain NumPy."""
