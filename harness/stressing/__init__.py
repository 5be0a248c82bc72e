"""Raising faults and noise until each estimator breaks."""
