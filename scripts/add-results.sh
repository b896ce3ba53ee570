#!/bin/sh
# Adds up the last lines of several runs of the tests. usage: add-results.sh LOG...
echo "== all"
cat "$@" | awk '/^[0-9]+ passed, [0-9]+ failed/ { p += $1; f += $3; s += $5 }
  END { printf "%d passed, %d failed%s\n", p, f, s ? ", " s " skipped" : "" }'
