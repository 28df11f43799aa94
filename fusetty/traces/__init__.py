"""Traces after they have left the server: saved, shown and drawn."""
