"""What to evolve: the settings, and how they are loaded. Nothing here touches a run directory."""
