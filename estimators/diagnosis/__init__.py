"""Detecting and isolating faults in control loops, from a healthy record of the same plant."""
