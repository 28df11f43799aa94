"""Other tools' recordings, read as a trace's events.

Each reader has `recognises`, which judges a file's first lines, and a function that reads it all.
"""
