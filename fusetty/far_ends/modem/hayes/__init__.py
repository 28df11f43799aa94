"""A modem's logic, after ITU-T V.250. It has no I/O and no clock: modem.py gives it a `Link`.

program --> interpreter --> call <--> the other party
   ^              |           |
   +------------ dte <--------+       (the DTE is the program's port)
"""
