"""Recorded series: reading their files, their time and identity, splitting and scaling."""
