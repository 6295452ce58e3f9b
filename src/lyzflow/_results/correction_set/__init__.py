"""The planes as a correctionlib file: the event weights, the calibration, and how to use them."""
