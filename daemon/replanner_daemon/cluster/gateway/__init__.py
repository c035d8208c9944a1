"""Publishing through the MQTT gateway of the NATS servers."""
