#!/usr/bin/env bash
# Make a farm's two tokens and a self-signed certificate: make-secrets.sh FOLDER NAME...
# Each NAME is a host name or an IPv4 address by which clients or nodes reach the head.
# Tokens that exist are kept. The certificate is made anew.
set -euo pipefail

if (($# < 2)); then
    echo "usage: $0 FOLDER NAME..." >&2
    exit 2
fi
folder=$1
shift
umask 077
mkdir -p "$folder"

for token in "$folder/token" "$folder/ray-token"; do
    [[ -s $token ]] || openssl rand -hex 32 | tr -d '\n' >"$token"
done

names=DNS:localhost,IP:127.0.0.1
for name; do
    if [[ $name =~ ^[0-9.]+$ ]]; then names+=,IP:$name; else names+=,DNS:$name; fi
done
openssl ecparam -name prime256v1 -genkey -noout -out "$folder/farm.key"
openssl req -x509 -key "$folder/farm.key" -days 825 -subj /CN=caboum \
    -addext "subjectAltName=$names" -out "$folder/farm.crt"
