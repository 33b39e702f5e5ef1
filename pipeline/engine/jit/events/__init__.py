"""The event kernel, for systems in which a later job can delay an earlier one. It starts in ``loop.py``."""
