# Installing Debian's packages, for the scripts that source this.

fail() {
    echo "$(basename "$0" .sh): $*" >&2
    exit 1
}

as_root() { if [[ $EUID -eq 0 ]]; then "$@"; else sudo "$@"; fi; }

announce_packages() {
    command -v apt-get >/dev/null ||
        fail "this needs $* but the system has no apt-get. docs/install.md shows how to use your own."
    echo "Installing these system packages with apt-get: $*"
    if [[ $EUID -ne 0 ]]; then
        command -v sudo >/dev/null || fail "there is no sudo. Have root run: apt-get install $*"
        echo "That needs root, so sudo may ask for your password."
    fi
}

get_packages() {
    as_root apt-get update -q || echo "Some package lists could not be updated; trying those at hand."
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -q -y --no-install-recommends "$@" ||
        fail "the packages were not installed. Have root run: apt-get install $*"
}

install_packages() {
    announce_packages "$@"
    get_packages "$@"
}

# Debian starts a package's service at once, unless this file forbids it, and again at every boot.
install_without_services() (
    policy=/usr/sbin/policy-rc.d
    announce_packages "$@"
    if [[ ! -e $policy ]]; then
        trap 'as_root rm -f "$policy"' EXIT
        printf '#!/bin/sh\nexit 101\n' | as_root install -m 755 /dev/stdin "$policy"
    fi
    get_packages "$@"
    if command -v systemctl >/dev/null; then
        for package; do as_root systemctl --quiet disable "$package.service" 2>/dev/null || true; done
    fi
)
