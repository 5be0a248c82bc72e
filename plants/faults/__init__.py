"""Faults that any emulated plant can have."""
