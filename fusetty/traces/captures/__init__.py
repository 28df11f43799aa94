"""Other tools' recordings, read as a trace's events.

Each module has `recognises(head)`, which judges a file's first lines, and `events(lines)`.
"""
