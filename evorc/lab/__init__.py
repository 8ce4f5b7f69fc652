"""Scores and states that come from outside: ask and tell, rigs, and recorded states."""
