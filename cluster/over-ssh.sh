#!/usr/bin/env bash
# Runs a sweep on machines without a batch system, with a worker on each of their cores.
#
#   cluster/over-ssh.sh node1,node2,node3 headline --out headline.zarr
#
# What follows the hosts goes to `foodsweep run`. The hosts must take ssh without a password, and share
# this folder and the active Python environment. Each machine's name must stand for an address that the
# others reach. Optional variables: DRIVER_HOST, DRIVER_PORT, WORKERS_PER_HOST, and WORKER_TIMEOUT, the
# seconds for which the driver and the workers wait for each other, as when the network is down.
set -euo pipefail
[ $# -ge 2 ] || { echo "usage: $0 HOST[,HOST...] SWEEP [OVERRIDE...] [--out STORE]" >&2; exit 2; }
IFS=, read -ra hosts <<<"$1"
shift
dask=$(command -v dask) patience=${WORKER_TIMEOUT:-600}

private=$(mktemp -d "$PWD/foodsweep-ssh-XXXXXX")
# Workers leave when their scheduler does. The key goes first, so that none is started again.
trap 'rm -rf "$private"; kill $(jobs -p) 2>/dev/null || true; wait' EXIT

# An open scheduler runs anyone's code, so everyone must show this run's key.
openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=foodsweep \
  -keyout "$private/key.pem" -out "$private/cert.pem" 2>/dev/null
settings=(
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
  "DASK_DISTRIBUTED__COMM__TLS__CA_FILE=$private/cert.pem"
  "DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES=[]"
  "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES=[]"
  DASK_LOGGING__DISTRIBUTED=error
)
for role in SCHEDULER WORKER CLIENT; do
  settings+=(
    "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$private/key.pem"
    "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$private/cert.pem"
  )
done
export "${settings[@]}"
no_web_page=(--no-dashboard --dashboard-address 127.0.0.1:0)

address=tls://${DRIVER_HOST:-$(hostname)}:${DRIVER_PORT:-8786}
"$dask" scheduler --host "$address" "${no_web_page[@]}" &
worker=(env "${settings[@]}" "$dask" worker "$address" "${no_web_page[@]}"
  --nworkers "${WORKERS_PER_HOST:--1}" --nthreads 1 --memory-limit 0 --death-timeout "$patience")
# Dask's workers end when their connection breaks, and new ones give up connecting after 30 s. So they start
# again until the run is over or the patience is spent, unless none ever got through.
keep_workers="give_up=0
while test -e $(printf %q "$private/key.pem"); do
  if $(printf '%q ' "${worker[@]}") --host \"\$(hostname)\"; then give_up=\$((SECONDS + ${patience%.*})); fi
  test \$SECONDS -lt \$give_up || break
  sleep 1
done"
for host in "${hosts[@]}"; do
  # Through bash, whatever the login shell is.
  ssh -o BatchMode=yes -- "$host" bash <<<"$keep_workers" &
done

foodsweep run "$@" cluster=external "cluster.address=$address" cluster.connect_timeout=60 \
  "cluster.worker_timeout=$patience"
