"""Sets a serial port's speed and framing."""

import sys
from dataclasses import dataclass
from typing import Any

from truemean.errors import InputError

if sys.platform != "win32":  # where --follow refuses a port
    import termios
    import tty


@dataclass(frozen=True)
class Framing:
    """By default there are 8 data bits and no parity, at the port's own speed and stop bits."""

    baud: int | None = None
    data_bits: int | None = None
    parity: str | None = None
    stop_bits: int | None = None

    def __post_init__(self) -> None:
        if self.baud is not None and not (self.baud and hasattr(termios, f"B{self.baud}")):
            raise InputError(f"This system has no baud rate of {self.baud}.")
        if self.data_bits not in (None, 5, 6, 7, 8):
            raise InputError(f"--data-bits must be from 5 to 8, not {self.data_bits}.")
        if self.parity not in (None, "none", "even", "odd"):
            raise InputError(f"--parity must be none, even or odd, not {self.parity!r}.")
        if self.stop_bits not in (None, 1, 2):
            raise InputError(f"--stop-bits must be 1 or 2, not {self.stop_bits}.")

    def apply(self, settings: list[Any]) -> None:
        """Change what `termios.tcgetattr` gave."""
        parities = {"none": 0, "even": termios.PARENB, "odd": termios.PARENB | termios.PARODD}
        bits, parity = self.data_bits or 8, parities[self.parity or "none"]
        settings[tty.CFLAG] &= ~(termios.CSIZE | termios.PARENB | termios.PARODD)
        settings[tty.CFLAG] |= getattr(termios, f"CS{bits}") | parity
        if parity:  # a damaged byte then reads as zero; left out, it would change the number
            settings[tty.IFLAG] &= ~(termios.IGNPAR | termios.PARMRK)
            settings[tty.IFLAG] |= termios.INPCK
        if bits < 8:  # some adapters pass the parity bit on
            settings[tty.IFLAG] |= termios.ISTRIP
        if self.stop_bits:
            settings[tty.CFLAG] &= ~termios.CSTOPB
            settings[tty.CFLAG] |= termios.CSTOPB if self.stop_bits == 2 else 0
        if self.baud:
            settings[tty.ISPEED] = settings[tty.OSPEED] = getattr(termios, f"B{self.baud}")


def set_up_port(port: int, framing: Framing) -> None:
    """Make the port raw, and drop what it has gathered."""
    try:
        tty.setraw(port, termios.TCSAFLUSH)
        settings = termios.tcgetattr(port)
        framing.apply(settings)
        termios.tcsetattr(port, termios.TCSAFLUSH, settings)
    except termios.error as error:
        raise OSError(*error.args) from None
