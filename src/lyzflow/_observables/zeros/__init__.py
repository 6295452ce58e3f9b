"""Lee-Yang zeros: the lattice of r, the generating functions, and the event weights."""
