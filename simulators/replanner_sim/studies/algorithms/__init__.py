"""The searches and priority queues that the studies compare."""
