#!/bin/sh
# Writes ca.crt, tls.crt and tls.key, valid for a year, into the new folder $1.
# The authority's key is thrown away, so no other certificate can ever join the cluster.
set -eu
umask 077
mkdir "${1:?usage: make-certificate.sh FOLDER}"
cd "$1"
trap 'rm -f ca.key' EXIT

issue() {
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 365 "$@"
}

issue -subj /CN=ted-dask-authority -keyout ca.key -out ca.crt \
    -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign
issue -subj /CN=ted-dask -keyout tls.key -out tls.crt -CA ca.crt -CAkey ca.key \
    -addext basicConstraints=critical,CA:FALSE -addext extendedKeyUsage=serverAuth,clientAuth
