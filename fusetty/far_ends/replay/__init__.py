"""Replay: playing a recording to a program, and checking what the program sends."""
