"""Job records, their files and the queue, all kept in NATS."""
