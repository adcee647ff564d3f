#!/usr/bin/env bash
# Installs the package as a user would, from a tarball and from a git URL, and runs it.
# It needs the registry, which is why it is not part of `npm test`. The git URL gives the last commit.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

tarball=$(cd "$root" && npm pack --silent --pack-destination "$work" | tail -n 1)

for source in "$work/$tarball" "git+file://$root"; do
  app=$(mktemp -d "$work/app.XXXXXX")
  cp "$root/test/package/consumer/one-copy.mjs" "$app"
  echo '{}' >"$app/package.json"
  result=$(cd "$app" && npm install --loglevel=error --prefer-offline "$source" >&2 && node one-copy.mjs)
  echo "$source: $result"
  [[ $result == '401 200 test-user' ]]

  # Here no development dependency can lend its types.
  printf "import 'hapi-gatehouse%s';\n" '' /client /testing >"$app/use.mts"
  (cd "$app" && "$root/node_modules/.bin/tsc" --noEmit --strict --module nodenext --typeRoots "$root/node_modules/@types" --types node use.mts)
done
