"""Arrays in, states out. Nothing here knows of tasks or search."""
