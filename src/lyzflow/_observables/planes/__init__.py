"""Flow against a plane: of the tracks, of another detector, or the generator's."""
