"""A worker's planner: the service, the messages that it is fed, and where its state is stored."""
