"""A model as plain C. Each part of its chain has a template, and `parts` says which."""
