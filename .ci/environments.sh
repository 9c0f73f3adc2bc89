# Sourced by the other scripts, from the root of the checkout.

mkdir -p .venv

# install ENVIRONMENT REQUIREMENT...
# Creates the environment, and installs what it has not got since pyproject.toml last changed.
install() {
    local env=$1 requirement missing=()
    shift
    [ -x "$env/bin/python" ] || python3 -m venv "$env"
    if ! cmp -s pyproject.toml "$env/pyproject.seen"; then
        : >"$env/installed"
        cp pyproject.toml "$env/pyproject.seen"
    fi
    for requirement; do
        grep -qxF -- "$requirement" "$env/installed" || missing+=("$requirement")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    "$env/bin/python" -m pip install --quiet --no-compile --disable-pip-version-check "${missing[@]}"
    printf '%s\n' "${missing[@]}" >>"$env/installed"
}

# Qiskit Experiments lives apart: where it is installed, every first transpile spends two seconds
# importing its plugins.
install_qiskit_experiments() {
    install .venv/experiments qiskit-experiments pytest hypothesis "$@"
}
