# Sourced by scripts/tearless and scripts/test: makes .venv from the pinned versions on first use.
#
# `prepare_environment run|test` sets $root (the checkout) and $python (the interpreter in .venv). Progress goes to
# standard error, so that a command's own output can be piped. Set PYTHON to choose the interpreter of a new .venv.

root="$(cd "$(dirname "$script")/.." && pwd -P)"
venv="$root/.venv"

say() { printf 'tearless: %s\n' "$*" >&2; }

fail() {
    say "$*"
    exit 1
}

is_supported() {
    "$1" -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 14))' >/dev/null 2>&1
}

find_base_python() {
    if [ -n "${PYTHON:-}" ]; then
        is_supported "$PYTHON" || fail "PYTHON=$PYTHON is not Python 3.10 to 3.14. Point it at one of those."
        base="$PYTHON"
        return
    fi
    for base in python3 python3.14 python3.13 python3.12 python3.11 python3.10 python; do
        if is_supported "$base"; then return; fi
    done
    fail "Python 3.10 to 3.14 is needed and none is on PATH. Install one, or set PYTHON to its path."
}

locate_python() {
    python="$venv/bin/python"
    if [ -x "$venv/Scripts/python.exe" ]; then python="$venv/Scripts/python.exe"; fi
}

# A stamp records what was installed and for which folder, so that new pins or a moved checkout install again.
is_installed() {
    [ -x "$python" ] && [ "$(cat "$venv/installed-$1" 2>/dev/null)" = "$fingerprint" ]
}

# Two first runs at once would install over each other.
take_lock() {
    lock="$venv/installing"
    mkdir -p "$venv" || fail "cannot write to $root. Copy the checkout to a folder of your own."
    local holder waiting=""
    until (set -o noclobber && echo $$ >"$lock") 2>/dev/null; do
        [ -w "$venv" ] || fail "cannot write to $venv. Copy the checkout to a folder of your own."
        holder="$(cat "$lock" 2>/dev/null || true)"
        if [ -n "$holder" ] && ! kill -0 "$holder" 2>/dev/null; then
            rm -f "$lock"
        else
            [ -n "$waiting" ] || say "waiting for another set-up to finish (if there is none, delete $lock)"
            waiting=yes
            sleep 1
        fi
    done
    trap 'rm -f "$lock"' EXIT
}

install_packages() {
    local target=. what="Tearless and its solver"
    local pip_failed="pip failed, for the reason above. Check the network and run this again."
    if [ "$1" = test ]; then target=".[test]" what="Tearless, its solver and the test tools"; fi
    if ! "$python" -m pip --version >/dev/null 2>&1; then
        find_base_python
        say "creating $venv with $("$base" --version)"
        "$base" -m venv "$venv" >&2 ||
            fail "could not create $venv. On Debian or Ubuntu, run: sudo apt-get install python3-venv"
        locate_python
    fi
    say "installing $what at pinned versions; this takes a minute or two, once"
    # The compat mode puts the checkout itself on the path, so files added later need no new install.
    (cd "$root" && "$python" -m pip install --quiet --disable-pip-version-check --constraint constraints.txt \
        --config-settings editable_mode=compat --editable "$target" >&2) ||
        fail "$pip_failed"
    # The tests read only the property packages of IDAES's tutorials. Their requirements would bring all of Jupyter.
    if [ "$1" = test ]; then
        (cd "$root" && "$python" -m pip install --quiet --disable-pip-version-check --constraint constraints.txt \
            --no-deps --no-compile idaes-examples >&2) || fail "$pip_failed"
    fi
    echo "$fingerprint" >"$venv/installed-run"
    echo "$fingerprint" >"$venv/installed-$1"
    say "ready"
}

prepare_environment() {
    fingerprint="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    locate_python
    if is_installed "$1"; then return; fi
    take_lock
    locate_python
    is_installed "$1" || install_packages "$1"
    rm -f "$lock"
    trap - EXIT
}
