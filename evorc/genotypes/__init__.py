"""Search spaces, and one decoder for each reservoir family."""
