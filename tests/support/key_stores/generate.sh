#!/bin/sh
# Writes the TEST-ONLY key stores in this folder. Needs keytool and openssl.
# Java writes them, so that our readers are tested against the format's owner and not a writer of ours.
set -eu
cd "$(dirname "$0")"
rm -f test-only-*
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

STORE=test-only-store
KEY=test-only-key
EC="-keyalg EC -groupname secp256r1"
tool() { keytool -J-XX:TieredStopAtLevel=1 -noprompt "$@"; }
all() { tool -keystore "$work/all.p12" -storepass $STORE "$@"; }
make() { name=$1; shift; all -genkeypair -alias "$name" -dname "CN=TEST ONLY $name" -startdate 2020/01/01 -validity 36500 "$@"; }
copy() {
    name=$1 file=$2 type=$3; shift 3
    tool -importkeystore -srckeystore "$work/all.p12" -srcstorepass $STORE -srcalias "$name" \
        -destkeystore "test-only-$file" -deststoretype "$type" -deststorepass $STORE "$@"
}
trust() { tool -importcert -alias "$1" -file "test-only-$1.pem" -keystore "test-only-$2" -storetype "$3" -storepass $STORE; }

for name in authority stranger; do
    make $name $EC -ext bc:c -ext ku:c=keyCertSign
    all -exportcert -rfc -alias $name -file test-only-$name.pem
    trust $name trust.jks JKS
    trust $name trust.p12 PKCS12
done
all -exportcert -alias authority -file test-only-authority.der

make server $EC -signer authority -ext san=dns:localhost
make client $EC -signer authority
make signer -keyalg RSA -keysize 2048
all -exportcert -rfc -alias signer -file test-only-signer.pem

copy server server.p12 PKCS12
copy client client.p12 PKCS12
copy client client.jks JKS -destkeypass $KEY
copy signer signer.p12 PKCS12
for name in client signer; do
    copy $name two-keys.jks JKS -destkeypass $KEY
    copy $name two-keys.p12 PKCS12
done
# Java 8 wrote PKCS12 with RC2 and triple DES.
copy client client-legacy.p12 PKCS12 -J-Dkeystore.pkcs12.legacy
tool -importkeystore -srckeystore "$work/all.p12" -srcstorepass $STORE -srcalias client \
    -destkeystore test-only-client.jceks -deststoretype JCEKS -deststorepass $STORE

openssl pkcs12 -in test-only-server.p12 -passin pass:$STORE -noenc -out test-only-server.pem
openssl pkcs12 -in test-only-client.p12 -passin pass:$STORE -noenc -out test-only-client.pem
openssl pkcs12 -in test-only-client.p12 -passin pass:$STORE -passout pass:$KEY -out test-only-client-encrypted.pem
rm test-only-server.p12
chmod 644 test-only-*
