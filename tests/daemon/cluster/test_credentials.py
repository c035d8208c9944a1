"""A server in operator mode, which knows its users by JWT alone."""

import base64
import json
import os

import nkeys

from replanner_sim.processes.local_cluster import LocalCluster
from tests.daemon.harness import arms, trip
from tests.processes import Client

UNLIMITED = {"subs": -1, "data": -1, "payload": -1}


def new_key(kind):
    return nkeys.from_seed(bytearray(nkeys.encode_seed(os.urandom(32), kind)))


def token(issuer, subject, **claims):
    def encoded(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    names = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode()}
    parts = {"typ": "JWT", "alg": "ed25519-nkey"}, names | {"nats": claims | {"version": 2}}
    signed = b".".join(encoded(json.dumps(part).encode()) for part in parts)
    return (signed + b"." + encoded(issuer.sign(signed))).decode()


def test_a_worker_logs_in_with_a_credentials_file(tmp_path):
    operator = new_key(nkeys.PREFIX_BYTE_OPERATOR)
    system, account = (new_key(nkeys.PREFIX_BYTE_ACCOUNT) for _ in range(2))
    user, bearer = (new_key(nkeys.PREFIX_BYTE_USER) for _ in range(2))
    limits = UNLIMITED | {"conn": -1, "imports": -1, "exports": -1, "wildcards": True}
    storage = dict.fromkeys(["mem_storage", "disk_storage", "streams", "consumer"], -1)
    settings = {
        "operator": token(operator, operator, type="operator"),
        "system_account": system.public_key.decode(),
        "resolver": "MEMORY",
        "resolver_preload": {
            key.public_key.decode(): token(operator, key, type="account", limits=limits | more)
            for key, more in ((system, {}), (account, storage))
        },
    }
    credentials, password = tmp_path / "worker.creds", tmp_path / "password"
    credentials.write_text(
        f"-----BEGIN NATS USER JWT-----\n{token(account, user, type='user', **UNLIMITED)}\n"
        "------END NATS USER JWT------\n\n"
        f"-----BEGIN USER NKEY SEED-----\n{user.seed.decode()}\n------END USER NKEY SEED------\n"
    )
    password.write_text(token(account, bearer, type="user", bearer_token=True, **UNLIMITED))
    login = ["--credentials-file", credentials, "--username=any", "--password-file", password]
    with LocalCluster(tmp_path, more=settings) as cluster:
        worker = cluster.add_worker(arms(tmp_path), "--shards=1", *login).wait_for()
        with Client(cluster.nodes[0].port, login=("any", password.read_text())) as client:
            client.send("vehicles/v/request", trip())
            assert client.sync()[-1].body["nodes"] == [1, 2, 4]
    assert user.seed.decode() not in worker.log()
