#!/usr/bin/env bash
# Builds the image on a base made of Debian's packages, and runs the sample job in it.
# Needs root on Debian, with buildah and mmdebstrap. It pulls no image and leaves none behind.
set -euo pipefail
cd "$(dirname "$0")/../.."
scratch=$(mktemp -d)
trap 'rm -rf --one-file-system "$scratch"' EXIT
chmod 755 "$scratch"
export BUILDAH_ISOLATION=chroot
buildah() {
  command buildah --storage-driver vfs --root "$scratch/images" --runroot "$scratch/run" "$@"
}

# The base reaches Debian's and Python's packages in the way that this machine does.
suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
mirror=$(apt-get indextargets --format '$(REPO_URI)' "Origin: Debian" "Codename: $suite" | sed -n 1p)
mmdebstrap --quiet --variant=essential --include=ca-certificates,libstdc++6,passwd,python3-venv \
  "$suite" "$scratch/base.tar" "${mirror:?run apt-get update first}"
base=$(buildah from scratch)
buildah add --quiet "$base" "$scratch/base.tar" /
certificates=/etc/ssl/certs/ca-certificates.crt
buildah copy --quiet "$base" "$certificates" "$certificates"
buildah config --env "PIP_CERT=$certificates" --env PATH=/usr/sbin:/usr/bin "$base"
if index=${PIP_INDEX_URL:-$(python3 -m pip config get global.index-url 2>/dev/null)}; then
  buildah config --env "PIP_INDEX_URL=$index" "$base"
fi
buildah commit --quiet --rm "$base" test-base

buildah build --quiet --pull-never --build-arg BASE=test-base \
  --ignorefile deploy/Dockerfile.dockerignore -f deploy/Dockerfile -t ted-dask .

container=$(buildah from --pull-never ted-dask)
buildah run --workingdir /srv/scratch "$container" -- sh -euc '
  test "$(id -u)" = 10001
  test ! -w /srv
  test ! -w /opt/venv
  python -c "import bokeh, kubernetes, s3fs"
  dask-submit /srv/pipelines/corpus.py
  ted-dask status build/results/rna --verify | tee status.txt
  grep -Eq "^state +done$" status.txt
  grep -Eq "^pairs +79,800$" status.txt
  echo "The image ran the sample job as user $(id -u)."
'

# As a pod has it: nothing can be written but two empty volumes.
install -d -m 777 "$scratch/cache" "$scratch/scratch"
install -m 644 tests/deploy/first_task.py "$scratch/scratch"
buildah run --volume "$scratch/cache:/srv/cache" --volume "$scratch/scratch:/srv/scratch" \
  --volume "$(buildah mount "$container")/opt:/opt:ro" --workingdir /srv/scratch "$container" -- \
  python first_task.py
