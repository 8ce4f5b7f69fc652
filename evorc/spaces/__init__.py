"""Search spaces: genes, their ranges, and the files that declare them."""
