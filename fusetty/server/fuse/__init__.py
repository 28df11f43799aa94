"""The only package that speaks FUSE. docs/fuse.md explains its tricks.

/dev/fuse --> tap --> lookups and attributes; every call on a stream or a control file
               '----> relay --> pyfuse3 (tree.py): the handshake, listings, links and statfs
"""
