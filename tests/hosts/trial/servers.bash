# The servers of scripts/trial. Each listens on loopback, in a copy of files/, until four clients have had five answers each.
# shellcheck disable=SC2016 # the clients expand these

# The files name this port too.
port=18473
run=${work:?}/run
get="curl --silent --fail --noproxy '*' http://127.0.0.1:$port"
page="set -o pipefail; $get/text | sha1sum"
query="dig +short +time=1 +tries=1 -p $port @127.0.0.1 host.test | grep '^127'"
send() { echo "printf '$1' | nc -N -w 5 127.0.0.1 $port | grep -a '$2'"; }
# Only the server's own error page, since a proxy has nothing here to stand in front of.
refusal="curl --silent --noproxy '*' --output /dev/null --write-out '%{http_code}\n' http://127.0.0.1:$port/"

client=$page server nginx -p "$run" -e stderr -c nginx.conf
client=$page server apache2 -d "$run" -f apache.conf -DFOREGROUND
client=$page server lighttpd -D -f lighttpd.conf
client=$page server caddy file-server --listen "127.0.0.1:$port"
client=$page compare httpd run_server busybox httpd -f -p "127.0.0.1:$port"
client=$page compare php-server run_server php -S "127.0.0.1:$port"
client=$page compare http.server run_server python3 -m http.server --bind 127.0.0.1 "$port"
client=$page compare node-server run_server node -e \
  "require('http').createServer((_, r) => require('fs').createReadStream('text').pipe(r)).listen($port, '127.0.0.1')"
client=$get server haproxy -db -f haproxy.cfg
client=$refusal server varnishd -F -n "$run/varnish" -T none -a "127.0.0.1:$port" -f "$run/varnish.vcl"
client=$refusal server squid -N -f squid.conf
client=$refusal server tinyproxy -d -c tinyproxy.conf

client=$(send 'set k 0 0 1\r\nv\r\nget k\r\nquit\r\n' .) server memcached -u nobody -l 127.0.0.1 -p "$port" -t 4
client="redis-cli -p $port incr count && redis-cli -p $port save" server redis-server --bind 127.0.0.1 --port "$port" --io-threads 2
prepare="mariadb-install-db --no-defaults --user=nobody --datadir=$run/data --skip-test-db" \
  client="mariadb --no-defaults -S $run/socket -e 'create database if not exists d; use d;
    create table if not exists t(n int); insert into t select seq from seq_1_to_999; select max(n) from t'" \
  server mariadbd --no-defaults --user=nobody --datadir="$run/data" --socket="$run/socket" --skip-networking
# It refuses to be root, and so retread runs as its user too.
postgres=$(find /usr/lib/postgresql -type f -name postgres | head -n 1)
user=$( ((EUID != 0)) || echo nobody)
as_user=${user:+setpriv --reuid=$user --regid=nogroup --clear-groups} prepare="\$as_user ${postgres%/*}/initdb --no-sync -U trial data" \
  client="psql -h $run -U trial -At postgres -c 'select sum(n) from generate_series(1, 9999) n'" \
  server "$postgres" -D data -k "$run" -h ''

client=$(send 'put 0 0 9 1\r\nv\r\nquit\r\n' INSERTED) server beanstalkd -l 127.0.0.1 -p "$port"
client="mosquitto_pub -h 127.0.0.1 -p $port -r -t t -m kept && mosquitto_sub -h 127.0.0.1 -p $port -t t -C 1" \
  server mosquitto -c mosquitto.conf
client=$(send 'PING\r\n' PONG) server nats-server -a 127.0.0.1 -p "$port"
client=$query server dnsmasq -k -C /dev/null --pid-file --no-resolv --bind-interfaces -a 127.0.0.1 -p "$port" -A /host.test/127.0.0.7
client=$query server unbound -d -c unbound.conf
client=$query server named -g -n 2 -c named.conf
client="rsync --port=$port --list-only 127.0.0.1::" compare rsyncd run_server \
  rsync --daemon --no-detach --address=127.0.0.1 --port="$port" --config=rsyncd.conf
client=$(send 'echo\n' echo) server socat "TCP-LISTEN:$port,bind=127.0.0.1,reuseaddr,fork" PIPE
# The process that answers has changed its user and its root, and is under a seccomp filter.
prepare="mkdir -p /run/sshd; ssh-keygen -q -t ed25519 -N '' -f key" \
  client="ssh-keyscan -t ed25519 -p $port 127.0.0.1 2>/dev/null | grep -o ssh-ed25519" \
  server /usr/sbin/sshd -D -e -f /dev/null -h "$run/key" -o "ListenAddress=127.0.0.1:$port" -o PidFile=none -o 'DenyUsers=*'
