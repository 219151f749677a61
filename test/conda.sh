# Sourced by the test scripts, for servers that Debian does not package.
# `need_from_conda PROGRAM PACKAGE` puts PROGRAM on the PATH, from conda-forge unless it is there already.
need_from_conda() {
  command -v "$1" >/dev/null && return
  local prefix="${XDG_CACHE_HOME:-$HOME/.cache}/sealpack-tests/$1"
  if [ ! -x "$prefix/bin/$1" ]; then
    if ! command -v micromamba >/dev/null; then
      echo "These tests need $1. Put it on the PATH, or install micromamba to have it fetched." >&2
      return 1
    fi
    micromamba create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "$2"
  fi
  export PATH="$PATH:$prefix/bin"
}
