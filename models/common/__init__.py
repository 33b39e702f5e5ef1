"""What every package needs and that knows nothing of queues: errors, checks, units, documents and checksums."""
