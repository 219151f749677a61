# Sourced by the test scripts. `need FILE PACKAGE...` installs Debian packages unless FILE exists.
need() {
  compgen -G "$1" >/dev/null && return
  shift
  local as_root=()
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@" >/dev/null
}
