"""Train one drawn reservoir by gradient steps."""
