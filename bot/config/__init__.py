"""The configuration file: reading it, checking it, and the domain values that it describes."""
