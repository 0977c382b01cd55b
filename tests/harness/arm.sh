#!/usr/bin/env bash
# Runs `on_arm.py` on an emulated 64-bit ARM CPU, with Debian's Python and PyPI's wheels for it.
# Needs root on Debian, with mmdebstrap and qemu-user-static. Downloads stay in build/arm.
set -euo pipefail
cd "$(dirname "$0")/../.."
folder=$PWD/build/arm
mkdir -p "$folder"

if [ ! -e "$folder/installed" ] || [ pyproject.toml -nt "$folder/installed" ]; then
  rm -rf "$folder/root" "$folder/packages"
  suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
  mirror=$(apt-get indextargets --format '$(REPO_URI)' "Origin: Debian" "Codename: $suite" | sed -n 1p)
  mmdebstrap --quiet --variant=extract --architectures=arm64 --include=python3,libstdc++6 \
    "$suite" "$folder/root" "${mirror:?run apt-get update first}"
  version=$(readlink "$folder/root/usr/bin/python3")
  python3 -m pip install --quiet --no-compile --target "$folder/packages" --only-binary :all: \
    --python-version "${version#python}" --platform manylinux2014_aarch64 \
    --platform manylinux_2_28_aarch64 .
  rm -r "$folder/packages/ted_dask"  # the checkout's is the one to test
  touch "$folder/installed"
fi

unset PYTHONDONTWRITEBYTECODE
# Neoverse N1 is the core of the cheap cloud nodes.
PYTHONPATH=$PWD:$folder/packages NUMBA_CACHE_DIR=$folder/kernels \
  qemu-aarch64-static -cpu neoverse-n1 -L "$folder/root" "$folder/root/usr/bin/python3" \
  -m tests.harness.on_arm
