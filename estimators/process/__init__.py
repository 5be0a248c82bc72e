"""Low-order process models: gain, lags, dead time, integrator."""
