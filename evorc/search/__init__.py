"""A run's stages and its driver, the generation loop, the choice of a champion, and sweeps."""
