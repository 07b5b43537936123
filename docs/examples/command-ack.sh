#!/bin/sh
# Command and control: a device applies a setting, and acknowledges it.
. "$(dirname "$0")/setup.sh"

start reply device.7.config --purpose ACK --exec 'cat > settings.json && printf applied' >/dev/null

# Exit 0 means that the device answered, and not with a NACK.
natsbridge request device.7.config --dict 'config={"interval":60}' --match msg_purpose=ACK --format lines
echo "The device now has $(cat settings.json)"
