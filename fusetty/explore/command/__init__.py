"""Exploring a program in any language, by its status, its output and its effects."""
