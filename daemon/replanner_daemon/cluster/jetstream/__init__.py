"""The NATS JetStream client, with the ways of reading and writing streams that workers need."""
