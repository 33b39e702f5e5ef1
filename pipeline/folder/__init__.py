"""The run folder: its files, its lock and history, and telling those files from other people's."""
