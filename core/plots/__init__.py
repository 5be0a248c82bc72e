"""Pictures of records and models. They import matplotlib only when they draw."""
