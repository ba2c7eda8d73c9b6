"""What a matrix can withstand: the recovery condition, protected unknowns, and advice."""

from truemean.certificate.checking import check
from truemean.certificate.report import Certificate

__all__ = ["Certificate", "check"]
