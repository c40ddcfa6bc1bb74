#!/usr/bin/env bash
# An example to copy: solve each TOML instance of a folder in turn, and save the results.
# Usage: scripts/solve_each.sh [FOLDER [OUT [flags of tariffmip solve ...]]]
# `tariffmip batch` does the same on all cores, and resumes.
set -u
folder=${1:-instances}
out=${2:-results}

mkdir -p "$out"
code=0
for instance in "$folder"/*.toml; do
    name=$(basename "$instance" .toml)
    printf '\n== %s\n' "$name"
    tariffmip solve "$instance" --out "$out/$name.json" "${@:3}" || code=$?
    if [ "$code" -eq 130 ]; then break; fi # Ctrl-C ends the loop, not just one solve.
done
exit "$code"
