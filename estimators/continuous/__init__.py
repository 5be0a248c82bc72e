"""Continuous-time transfer functions from sampled data, in open and closed loop."""
