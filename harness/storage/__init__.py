"""The run folder: its files, its journal, and the keys by which trials are reused."""
