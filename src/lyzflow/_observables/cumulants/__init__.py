"""Flow as the root of a correlation: the Q-cumulants and the scalar product."""
