"""A run directory: its records, its lock, and reading it back."""
