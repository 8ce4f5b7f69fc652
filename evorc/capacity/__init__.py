"""What a reservoir can remember and compute, and what a task asks of it."""
