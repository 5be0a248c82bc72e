"""Estimators of A y = B u + offset + disturbance from data taken under feedback."""
