#!/usr/bin/env bash
# Runs a command with Redis, a three-node Redis Cluster and PostgreSQL on loopback, then stops them.
# The command finds them in REDIS_URL, REDIS_CLUSTER_URL and POSTGRES_URL.
# With --mariadb before the command, MariaDB runs too, at MYSQL_URL.
set -euo pipefail
with_mariadb=false
if [ "$1" = --mariadb ]; then
  with_mariadb=true
  shift
fi
source "$(dirname "$0")/../apt.sh"
need /usr/bin/redis-server redis-server
need '/usr/lib/postgresql/*/bin/initdb' postgresql

folder=$(mktemp -d)
pids=()
stop() {
  kill -INT "${pids[@]}" 2>/dev/null || true
  # MariaDB ignores SIGINT.
  [ -z "${mariadb_pid:-}" ] || kill "$mariadb_pid" 2>/dev/null || true
  wait
  rm -rf "$folder"
}
trap stop EXIT

eventually() {
  for _ in $(seq 300); do
    "$@" >/dev/null 2>&1 && return
    sleep 0.1
  done
  echo "Gave up waiting for: $*" >&2
  tail -n 20 "$folder"/*.log >&2
  return 1
}

# A here-string waits for node to exit, and so to free the ports.
read -r -a ports <<<"$(node -e '
  const servers = Array.from({ length: 9 }, () => net.createServer().listen(0, "127.0.0.1"));
  Promise.all(servers.map((server) => events.once(server, "listening"))).then(() => {
    console.log(servers.map((server) => server.address().port).join(" "));
    process.exit();
  });')"

start_redis() {
  redis-server --bind 127.0.0.1 --port "$@" --dir "$folder" --save '' >"$folder/redis-$1.log" &
  pids+=($!)
  eventually redis-cli -p "$1" ping
}
cluster_is_up() { redis-cli -p "$1" cluster info | grep -q cluster_state:ok; }

start_redis "${ports[0]}"
nodes=()
for node in 1 2 3; do
  start_redis "${ports[node]}" --cluster-enabled yes --cluster-port "${ports[node + 3]}" --cluster-config-file "nodes-$node.conf"
  nodes+=("127.0.0.1:${ports[node]}")
done
redis-cli --cluster create "${nodes[@]}" --cluster-yes >"$folder/cluster.log"
for node in 1 2 3; do eventually cluster_is_up "${ports[node]}"; done

postgres_bin=$(dirname "$(compgen -G '/usr/lib/postgresql/*/bin/initdb' | sort -V | tail -n 1)")
as_postgres=(env -C "$folder")
mkdir "$folder/postgres"
if [ "$(id -u)" = 0 ]; then
  # PostgreSQL refuses to run as root.
  chmod 711 "$folder"
  chown postgres "$folder/postgres"
  as_postgres+=(setpriv --reuid postgres --regid postgres --clear-groups)
fi
"${as_postgres[@]}" "$postgres_bin/initdb" -D "$folder/postgres" -U sealpack -A trust -E UTF8 --no-locale >"$folder/initdb.log"
"${as_postgres[@]}" "$postgres_bin/postgres" -D "$folder/postgres" -h 127.0.0.1 -p "${ports[7]}" -k '' >"$folder/postgres.log" 2>&1 &
pids+=($!)
eventually "$postgres_bin/pg_isready" -h 127.0.0.1 -p "${ports[7]}" -U sealpack -d postgres

if $with_mariadb; then
  need /usr/sbin/mariadbd mariadb-server
  mariadb_options=(--no-defaults --datadir="$folder/mariadb" --user="$(id -un)" --innodb-log-file-size=16M)
  mariadb-install-db "${mariadb_options[@]}" --auth-root-authentication-method=normal --skip-test-db >"$folder/mariadb-install.log" 2>&1
  /usr/sbin/mariadbd "${mariadb_options[@]}" --bind-address=127.0.0.1 --port="${ports[8]}" --socket="$folder/mariadb.sock" \
    --character-set-server=utf8mb4 --innodb-flush-log-at-trx-commit=2 >"$folder/mariadb.log" 2>&1 &
  mariadb_pid=$!
  eventually mariadb --no-defaults --socket="$folder/mariadb.sock" -u root -e 'CREATE DATABASE sealpack'
  export MYSQL_URL="mysql://root@127.0.0.1:${ports[8]}/sealpack"
fi

export REDIS_URL="redis://127.0.0.1:${ports[0]}"
export REDIS_CLUSTER_URL="redis://${nodes[0]}"
export POSTGRES_URL="postgres://sealpack@127.0.0.1:${ports[7]}/postgres"
"$@"
