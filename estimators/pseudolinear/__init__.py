"""Methods that treat A y = B u + offset + C e as a linear regression, in batch or recursively."""
