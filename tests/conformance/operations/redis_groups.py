"""Real Redis with replicas, under Sentinel or as a Cluster. The URLs are those of a limited user."""

import tempfile
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import redis

from tests.conformance.operations.redis_server import LIMITED, PASSWORD, RedisServer
from tests.conformance.operations.workers import eventually
from tests.support.processes import free_port

_SLOTS = 16384


class _Group(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        self.replicas = {}
        """Each primary's replica."""

    def _server(self, *lines, **options):
        server = RedisServer(Path(tempfile.mkdtemp(dir=self._folder)), *lines, **options)
        self.enter_context(closing(server))
        server.start()
        return server

    def _await_replicas(self):
        def are_in_step():
            infos = [replica.client.info("replication") for replica in self.replicas.values()]
            return all(info.get("master_link_status") == "up" for info in infos)

        eventually(are_in_step, 30, "the replicas are in step")

    def primary_in_use(self):
        (primary,) = [each for each in self.replicas if each.client.keys("*:logouts")]
        return primary

    def stop_replicating(self, primary):
        """What the primary is told from now on is lost with it."""
        replica = self.replicas[primary]

        def offset(server):
            return server.client.info("replication")["master_repl_offset"]

        written = offset(primary)
        eventually(lambda: offset(replica) >= written, 10, "the replica has caught up")
        replica.client.config_set("masterauth", "another")
        primary.client.client_kill_filter(_type="slave")

    def await_promotion(self, primary):
        def has_taken_over():
            with suppress(redis.ConnectionError):  # Sentinel cuts its clients off.
                return self.replicas[primary].client.info()["role"] == "master"
            return False

        eventually(has_taken_over, 40, "the replica takes over")
        eventually(lambda: self._all_know_successor_of(primary), 20, "all name the new primary")


class Sentinels(_Group):
    """A primary, its replica and three Sentinels."""

    def start(self):
        primary = self._server()
        replica = self.replicas[primary] = self._server(f"replicaof 127.0.0.1 {primary.port}")
        self._await_replicas()
        for server in (primary, replica):
            server.add_limited_user("Always", "With a database")
        lines = [
            f"sentinel monitor app 127.0.0.1 {primary.port} 2",
            f"sentinel auth-pass app {PASSWORD}",
            "sentinel down-after-milliseconds app 1500",
            "sentinel failover-timeout app 3000",
        ]
        self.sentinels = [self._server(*lines, is_sentinel=True) for _ in range(3)]
        for sentinel in self.sentinels:
            sentinel.add_limited_user("On the Sentinels")

        def know_each_other():
            states = [each.client.sentinel_master("app") for each in self.sentinels]
            return all(state["num-other-sentinels"] == 2 and state["num-slaves"] == 1 for state in states)

        eventually(know_each_other, 30, "the Sentinels have met")
        # The first one is not there.
        hosts = ",".join([f"127.0.0.1:{free_port()}", *(each.address for each in self.sentinels)])
        credentials = f"sentinel_username=limited&sentinel_password={PASSWORD}"
        self.url = f"redis+sentinel://{LIMITED}@{hosts}/app?{credentials}"

    def _all_know_successor_of(self, primary):
        states = [each.client.sentinel_master("app") for each in self.sentinels]
        return {state["port"] for state in states} == {self.replicas[primary].port}


class Cluster(_Group):
    """Three primaries, each with a replica."""

    def start(self):
        lines = ["cluster-enabled yes", "cluster-node-timeout 1500", "cluster-replica-validity-factor 0"]
        buses = {}
        for _ in range(6):
            bus = free_port()
            buses[self._server(*lines, f"cluster-port {bus}")] = bus
        nodes = list(buses)
        self.replicas = dict(zip(nodes[:3], nodes[3:], strict=True))
        for number, primary in enumerate(self.replicas):
            _ask(primary, "ADDSLOTSRANGE", number * _SLOTS // 3, (number + 1) * _SLOTS // 3 - 1)
        for number, node in enumerate(nodes):
            node.add_limited_user("Always", "In a Cluster")
            _ask(node, "SET-CONFIG-EPOCH", number + 1)
        for number, node in enumerate(nodes):
            for other in nodes[:number]:
                _ask(node, "MEET", "127.0.0.1", other.port, buses[other])

        def all_see(word, count):
            return all(_ask(node, "NODES").count(word) == count for node in nodes)

        eventually(lambda: all_see(b"master", 6), 30, "the nodes have met")
        for primary, replica in self.replicas.items():
            _ask(replica, "REPLICATE", _ask(primary, "MYID"))
        self._await_replicas()
        eventually(lambda: all_see(b"slave", 3), 30, "the replicas are known")
        eventually(lambda: all(b"cluster_state:ok" in _ask(node, "INFO") for node in nodes), 30, "it is up")
        self.url = f"redis+cluster://{LIMITED}@{','.join(each.address for each in self.replicas)}"

    def _all_know_successor_of(self, primary):
        alive = {*self.replicas, *self.replicas.values()} - {primary}
        return all(
            _ask(node, "NODES").count(b"slave") == 2 and b"cluster_state:ok" in _ask(node, "INFO")
            for node in alive
        )


def _ask(node, *words):
    return node.client.execute_command("CLUSTER", *words)
