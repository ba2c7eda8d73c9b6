"""`truemean init`: a first problem file, with no matrix to write and no noise level to pick."""

from truemean_cli.init.command import app

__all__ = ["app"]
