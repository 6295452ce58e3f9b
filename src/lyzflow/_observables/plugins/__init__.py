"""Users' observables, as the core sees them."""
