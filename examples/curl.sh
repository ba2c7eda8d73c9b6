#!/bin/sh
# Send measurements over HTTP, then read the estimate.
#
#   TRUEMEAN_TOKEN=... sh curl.sh http://127.0.0.1:8000 p3
set -eu
url=$1 sensor=$2

# The key makes a retry count once. The token comes on standard input, to stay out of `ps`.
curl --silent --show-error --fail-with-body --retry 5 --header @- \
    --header "Content-Type: application/json" \
    --header "Idempotency-Key: $(date +%s)-$$" \
    --data '{"values": [21.4, 21.6, 21.5]}' \
    "$url/v1/sensors/$sensor/measurements" <<END
Authorization: Bearer $TRUEMEAN_TOKEN
END
echo

sleep 1 # the estimate may lag by this much
curl --silent --show-error --fail-with-body "$url/v1/estimate"
echo
