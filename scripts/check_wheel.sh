#!/usr/bin/env bash
# Install a wheel, or the pip requirement that is given, in a new environment. Then run the demo
# from an empty folder, with the installed package read-only.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT

"${PYTHON:-python3}" -m venv "$work/env"
if [ $# -eq 0 ]; then
    "$work/env/bin/pip" wheel --quiet --no-deps --wheel-dir "$work" "$project"
    set -- "$work"/bayesvine-*.whl
fi
"$work/env/bin/pip" install --quiet --no-compile "$1"
package=$(echo "$work"/env/lib/python*/site-packages/bayesvine)
# Permissions do not stop root, but a file in the place of each cache folder does.
find "$package" -type d -exec touch {}/__pycache__ \;
chmod -R a-w "$package"

mkdir "$work/empty"
cd "$work/empty"
XDG_CACHE_HOME="$work/cache" "$work/env/bin/bayesvine" demo
grep -q "expected shortfall" bayesvine-demo/report.html
