"""Simulated serial hardware. All its time comes from the clock that it is given.

Transmitter --Signal--> Line or Bus --Signal--> Receiver --> noise --> latency --> Uart
"""
