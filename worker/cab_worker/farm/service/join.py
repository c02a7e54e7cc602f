"""`cab farm join`: keep a node in a farm's cluster, through restarts of the farm and cuts of the network."""

import logging
import time
from collections.abc import Callable
from contextlib import closing

from cab_shared.protocol import Address, Message
from cab_worker.farm.ray_node import RayNode, RayStartError
from cab_worker.farm.service.cluster import ip_towards, ray_settings, require_own_ip
from cab_worker.farm.service.lifetime import until_stopped
from cab_worker.farm.versions import require_versions

_LOOK_SECONDS = 2.0

_log = logging.getLogger(__name__)

Greet = Callable[[], Message | None]  # the farm's answer to "hello", or None while it is out of reach


def join(hello: Message, greet: Greet, token: str, cpus: int | None, node_ip: str | None) -> None:
    node_ip = node_ip and require_own_ip(node_ip)
    with until_stopped():
        joined_before = False
        while True:
            require_versions(hello["versions"])
            cluster = hello["ray"]
            ip = node_ip or ip_towards(Address.parse(cluster["address"]))
            with closing(RayNode(ray_settings(token, cluster["own"]), ip, cpus, cluster["address"])) as node:
                try:
                    node.address()
                except RayStartError as error:
                    if not joined_before:
                        raise
                    _log.info("Ray did not start (%s)", error.reason)
                else:
                    joined_before = True
                    print(f"This node is in the farm, as {ip}", flush=True)
                    while not node.has_news(_LOOK_SECONDS) and (greet() or hello)["ray"] == cluster:
                        pass
            _log.info("This node is out of the farm, and will join again")
            hello = _next_answer(greet)


def _next_answer(greet: Greet) -> Message:
    while (hello := greet()) is None:
        time.sleep(_LOOK_SECONDS)
    return hello
