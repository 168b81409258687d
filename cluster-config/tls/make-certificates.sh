#!/bin/sh
# Make a certificate authority, and a key and a certificate for each role, in a new folder.
set -eu
umask 077
mkdir "${1:?usage: make-certificates.sh NEW_FOLDER}"
cd "$1"

certify() {
    name=$1
    shift
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 365 \
        -subj "/CN=gbdask $name" -keyout "$name.key" -out "$name.pem" "$@"
}

certify ca -addext keyUsage=critical,keyCertSign
for role in scheduler worker client; do
    certify "$role" -CA ca.pem -CAkey ca.key -addext basicConstraints=critical,CA:FALSE \
        -addext keyUsage=critical,digitalSignature -addext extendedKeyUsage=serverAuth,clientAuth
done
