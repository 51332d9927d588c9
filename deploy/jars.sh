#!/usr/bin/env bash
# jars.sh FOLDER   Prints where the jars that FOLDER/pom.xml lists are kept. The first time, Maven fetches them.
set -euo pipefail

need() {
    command -v "$1" >/dev/null || { echo "jars.sh: $1 is not installed" >&2 && exit 1; }
}

name=$(basename "$1")
jars=${XDG_CACHE_HOME:-$HOME/.cache}/boresight/$name-$(cksum <"$1/pom.xml" | cut -d' ' -f1)
need java
if [[ ! -d $jars ]]; then
    need mvn
    echo "Fetching $name into $jars" >&2
    mkdir -p "$(dirname "$jars")"
    partial=$(mktemp -d "$jars.XXXXXX")
    trap 'rm -rf "$partial"' EXIT
    mvn --quiet --batch-mode --file "$1/pom.xml" dependency:copy-dependencies \
        -DincludeScope=runtime -DoutputDirectory="$partial" >&2
    [[ -d $jars ]] || mv "$partial" "$jars"  # another may have been fetching too
fi
echo "$jars"
