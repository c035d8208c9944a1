"""The MQTT daemon and the `replanner` command."""
