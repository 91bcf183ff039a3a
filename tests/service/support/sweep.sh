# shellcheck shell=sh
# Clears up the scratch directory $1 once standard input ends, which it does however the test process ends.
# Each line of input replaces the last: the id of a process to kill first, or nothing.
while read -r line; do process=$line; done
[ -z "$process" ] || kill -s KILL "$process"

is_postgres() {
    { cat "/proc/$1/cmdline" || ps -o command= -p "$1"; } | grep -q postgres
}

find "$1" -name postmaster.pid | while read -r file; do
    pid=$(head -n 1 "$file")
    is_postgres "$pid" && kill -s QUIT "$pid"
    tries=0
    while is_postgres "$pid" && [ $((tries += 1)) -lt 500 ]; do sleep 0.02; done
done

find "$1" -name socket -type l | while read -r link; do
    sockets=$(readlink "$link")
    rm -f "$sockets"/.s.PGSQL.*
    rmdir "$sockets"
done

# An initdb that was cut off from its xmltm may still be writing.
rm -rf "$1" || { sleep 5; rm -rf "$1"; }
