"""Local workers and Ray, behind one scheduler. Nothing here knows what a job means."""
