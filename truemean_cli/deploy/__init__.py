"""`truemean deploy`: write the files that run a problem on Compose or Kubernetes."""

from truemean_cli.deploy.command import app

__all__ = ["app"]
