"""Handing a run or a campaign to SLURM."""
