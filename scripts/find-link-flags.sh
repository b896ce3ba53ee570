#!/bin/sh
# Prints the make variables for the link flags that a linker accepts. usage: find-link-flags.sh COMPILER [FLAG ...]
set -eu
exports=$(cd "$(dirname "$0")/.." && pwd)/src/sys/exports.map
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Some linkers insist that every exported name is defined.
symbols=$(sed -n 's/^ *\([A-Za-z_]*[*]\{0,1\}\);$/\1/p' "$exports")
echo "$symbols" | sed 's/[*]/Any/; s/.*/void &(void) {}/' >"$work/probe.c"
compiler=$*
$compiler -fPIC -c "$work/probe.c" -o "$work/probe.o" 2>"$work/log" || {
  cat "$work/log" >&2
  echo "paradiag: $compiler cannot compile" >&2
  exit 1
}

# A warning counts as a refusal: some linkers ignore a flag that they do not know, and say so.
link() {
  $compiler -shared "$work/probe.o" "$@" -o "$work/probe" 2>&1
}
plain=$(link) || {
  echo "$plain" >&2
  echo "paradiag: $compiler cannot link a shared library" >&2
  exit 1
}
accepts() {
  said=$(link "$@") && [ "$said" = "$plain" ]
}

# shellcheck disable=SC2016
{
  if accepts -Wl,-soname,probe; then
    echo 'LINK_NAME = -Wl,-soname,$(SONAME)'
    echo "LINK_BESIDE := -Wl,-rpath,'\$\$ORIGIN/../lib'"
  elif accepts -Wl,-install_name,@rpath/probe; then
    echo 'LINK_NAME = -Wl,-install_name,@rpath/$(SONAME)'
    echo 'LINK_BESIDE := -Wl,-rpath,@loader_path/../lib'
  else
    echo 'LINK_BESIDE = -Wl,-rpath,$(abspath $(BUILD)/lib)'
  fi
}

set -f
listed=$(echo "$symbols" | sed 's/.*/-Wl,-exported_symbol,_&/')
# shellcheck disable=SC2086
if accepts "-Wl,--version-script=$exports"; then
  echo "LINK_EXPORTS := -Wl,--version-script=src/sys/exports.map"
elif accepts $listed; then
  echo "LINK_EXPORTS :=" $(echo "$listed" | sed "s/.*/'&'/")
fi

# PETSc closes the library while objects that it made may still be alive.
if accepts -Wl,-z,nodelete; then
  echo "LINK_KEEP := -Wl,-z,nodelete"
else
  echo "DEFINES := -DPARADIAG_KEEP_LOADED -D_GNU_SOURCE="
  if accepts -ldl; then echo "LINK_KEEP := -ldl"; fi
fi

for flag in -Wl,--as-needed -Wl,-dead_strip_dylibs; do
  if accepts $flag; then
    echo "LINK_AS_NEEDED := $flag"
    break
  fi
done
