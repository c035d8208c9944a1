"""The work that one worker does at a time: serving a shard, and coordinating the cluster."""
