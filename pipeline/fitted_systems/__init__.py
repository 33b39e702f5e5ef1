"""What ``derive`` and ``tune`` share: their findings, their checks, and the files that they write."""
