"""The system calls that the launcher watches: the filter that picks them, and our answers."""
