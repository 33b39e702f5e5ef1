"""File formats: each reader turns one kind of file into a ``Source`` of text cells, and ``detection`` picks one."""
