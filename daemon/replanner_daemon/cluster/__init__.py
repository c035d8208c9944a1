"""Workers that share a fleet over NATS JetStream.

The fleet is split into shards by vehicle id. A worker serves a shard while it holds that shard's
lease. One more lease makes its holder the coordinator, which does what must be done only once for
the whole cluster. "Leader" always means the NATS server that leads a stream or a consumer.

All input goes through one stream, and a position is a sequence number in that stream. A tick is an
empty message that a worker writes there. It tells a reader that nothing else came before that
position.
"""
