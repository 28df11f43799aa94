"""Simulated serial hardware. All its time comes from the clock that it is given.

Transmitter --Waveform--> DataLine or Bus --Waveform--> Receiver --> RxFifo --> terminal
"""
