"""One reader for data as people save it. Where a file is ambiguous, it names the setting to add."""
