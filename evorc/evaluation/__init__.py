"""Scoring genes: the jobs, the workers that do them, baselines and held-out results."""
