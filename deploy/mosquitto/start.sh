#!/bin/sh
# Gives the Compose file's three users their passwords, keeps any others, and starts the broker.
set -eu
umask 077
passwords=/mosquitto/data/passwords
touch "$passwords"
mosquitto_passwd -b "$passwords" replanner "$DAEMON_PASSWORD"
mosquitto_passwd -b "$passwords" sim "$FEED_PASSWORD"
mosquitto_passwd -b "$passwords" fleet "$FLEET_PASSWORD"
exec mosquitto -c /mosquitto/config/mosquitto.conf
