"""The buffers and timers between a port's wire and its terminal. Defaults are the ideal port's.

wire -> rx_fifo -> packets -> the driver, up to rx_limit -> terminal
wire <- tx_fifo <---------- the driver's tx_queue <-------- terminal
"""

from typing import NamedTuple


class Chip(NamedTuple):
    """Sizes are in bytes."""

    has_wire: bool = True  # If not, nothing takes time or garbles, and a full buffer pushes back.
    lacks_pins: tuple[str, ...] = ()  # Such an input is always low, and an output goes nowhere.

    # Sending
    tx_queue: int = 4096  # What the driver holds. The default is Linux's UART_XMIT_SIZE.
    tx_transfers: int = 0  # So many more writes fit, each of which takes a buffer for itself.
    tx_transfer_size: int = 0
    tx_fifo: int = 0  # What the chip holds behind the byte being sent. A flush does not reach it.
    fifo_obeys_cts: bool = True  # If not, only the driver does, and the FIFO runs empty.

    # Input is held until there is a whole packet, or until one of the two timers ends.
    rx_packet: int = 0
    rx_packets_per_read: int = 1  # The driver sees whole packets only when it has so many.
    latency_timer: float = 0  # Seconds. It runs freely, and each packet starts it again.
    rx_idle_frames: float = 0  # The time of this many frames since the last one.
    rx_packet_from: float = 0  # Below this speed, input is not held at all.
    errors_by_packet: bool = False  # A parity or framing error is flagged on its whole packet.
    errors_by_read: bool = False  # Any error, a break too, is flagged on all of the read.
    omits_zero_length_packet: bool = False  # So a transfer that ends on a full packet is not over.

    # When the program does not read
    rx_limit: int = 0  # The driver stops taking input when the terminal has this much. 0 is never.
    rx_fifo: int = 0  # What the chip then holds. More is lost, if there is a wire.
    rx_margin: int = 0  # The room that is left there when the chip's flow control says stop.
    buffers_while_closed: bool = False  # What comes while the port is closed waits for the open.
