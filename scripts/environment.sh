# Sourced by the other scripts: `install EXTRA...` readies .venv, and does nothing if it is ready.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
bin=$root/.venv/bin
unset PYTHONDONTWRITEBYTECODE  # An editable install has no bytecode until its first run writes it.

install() {
    local python wanted extra
    if [ ! -x "$bin/pip" ]; then
        python=$(command -v python3.11 || command -v python3 || true)
        if ! "${python:-false}" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "Error: prosumer-env needs Python 3.11 or later. Install it, and put python3.11 on PATH." >&2
            exit 2
        fi
        "$python" -m venv "$root/.venv"
    fi
    wanted=$(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)
    for extra in base "$@"; do
        if [ "$(cat "$root/.venv/installed-$extra" 2>/dev/null)" != "$wanted" ]; then
            echo "Installing into .venv, which takes a few minutes the first time." >&2
            "$bin/pip" install --quiet --disable-pip-version-check --no-compile \
                --constraint "$root/constraints.txt" --editable "$root${1:+[$(IFS=,; echo "$*")]}" >&2
            # pip would do this on one core. Some libraries hold files for other Pythons, which fail.
            "$bin/python" -m compileall -qq -j 0 -x /site-packages/.*/tests/ "$root/.venv/lib" \
                "$root/prosumer_env" "$root/grids" "$root/agents" 2>/dev/null || true
            for extra in base "$@"; do echo "$wanted" >"$root/.venv/installed-$extra"; done
            return
        fi
    done
}
