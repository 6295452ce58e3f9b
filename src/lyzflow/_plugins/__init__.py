"""Observables that users write: what they implement, what they get, and how they are found."""
