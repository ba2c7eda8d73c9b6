"""The routes that show the estimates, and their bodies. Start at `routes.py`."""
