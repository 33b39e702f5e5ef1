"""The one reader for users' files: timings, timestamps, task logs, tables of systems and system files.

The modules here choose, check and read columns. ``readers`` knows the formats, and ``values`` parses the cells.
"""
