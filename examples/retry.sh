#!/usr/bin/env bash
# Sells one lamp in a transaction, and starts over if it must.   usage: retry.sh COLLECTION_URL
set -euo pipefail
collection=$1

# Prints the answer, or fails with the problem.
post() { curl --silent --fail-with-body -X POST "$collection/$1" "${@:2}"; }

sell() {
    local how="txn=$1&language=xquery-3.1"
    stock=$(post "query?$how&for_update=true" -H 'Accept: text/plain' -d 'string(//item[@id="lamp"]/stock)') ||
        { echo "$stock"; return 1; }
    ((stock > 0)) || { echo 'sold out'; return 1; }
    post "update?$how" -d "replace value of node //item[@id='lamp']/stock with $((stock - 1))" &&
        post "transactions/$1/commit"
}

for attempt in 1 2 3 4 5 6 7 8; do
    txn=$(post transactions | cut -d'"' -f4)
    if answer=$(sell "$txn"); then
        echo sold
        exit
    fi
    post "transactions/$txn/rollback" >/dev/null || true
    [[ $answer == *'"retryable":true'* ]] || break
    sleep "0.$((RANDOM % attempt))$((RANDOM % 10))"
done
echo "$answer" >&2
exit 1
