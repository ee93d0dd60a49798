#!/bin/sh
# Install those of the named Debian packages that are absent, or print the one command that does.
set -eu

if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian. Install Pango, and R with sandwich and yaml, or use environment.yml." >&2
    exit 0
fi

python3 -c 'import ensurepip' 2>/dev/null || set -- "$@" python3-venv
absent=""
for package in "$@"; do
    dpkg-query --show --showformat='${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' ||
        absent="$absent $package"
done
[ -n "$absent" ] || exit 0

install="apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends$absent"
if [ "$(id -u)" = 0 ]; then
    sh -c "$install"
elif sudo -n true 2>/dev/null; then
    sudo sh -c "$install"
else
    printf 'System packages are missing, and this user may not install them. Run:\n\n  sudo sh -c "%s"\n\n' "$install" >&2
    # Without R a run goes on and its report says so. Without these there is no run.
    case "$absent" in *libpango* | *libharfbuzz* | *python3-venv*) exit 1 ;; esac
fi
