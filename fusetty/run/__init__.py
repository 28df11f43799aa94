"""fusetty run.

front       what the user started: passes signals on, and exits as the command did
  supervisor    answers the stat calls of all below it, for as long as any of them lives
    command
"""
