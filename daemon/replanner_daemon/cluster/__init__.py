"""Workers that share a fleet over NATS JetStream."""
