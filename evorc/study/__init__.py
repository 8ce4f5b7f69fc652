"""The specification, one evaluation, the generation loop and the run directory."""
