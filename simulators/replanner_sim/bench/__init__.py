"""The benchmark: ours and RoutingKit on the same seeded events, each answer checked."""
